package sip

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
)

func TestAwkwardDescriptions(t *testing.T) {
	files, err := filepath.Glob("../sdpxr/testdata/*.sdp")
	if err != nil || len(files) == 0 {
		t.Fatal("no descriptions to try", err)
	}
	unusable := []string{"only-v.sdp", "missing-c.sdp", "c-no-address.sdp"}
	// ours matches the lines that a relay may change or remove.
	ours := regexp.MustCompile(`(?i)^([ocm]=|a=(rtcp|crypto|candidate|ice-|end-of-candidates))`)
	hosts := regexp.MustCompile(`127\.0\.0\.1[01]`)
	bothModes(t, func(t *testing.T, r *rig) {
		_, b := r.start()
		for _, file := range files {
			data, err := os.ReadFile(file)
			must(t, err)
			if len(data) == 0 {
				continue // a late offer
			}
			a := r.caller(r.west, strings.TrimSuffix(filepath.Base(file), ".sdp"))
			offer := strings.NewReplacer(" 4000", fmt.Sprint(" ", a.rtp.Port()), ":4001", fmt.Sprint(":", a.rtp.Port()+1)).
				Replace(hosts.ReplaceAllString(string(data), a.rtp.Addr().String()))
			sent := a.request("INVITE", "Content-Type: application/sdp", "\n"+offer)
			if slices.Contains(unusable, filepath.Base(file)) {
				a.refused(sent, 488)
				r.ended("rejected by sbc, 488")
				continue
			}
			invite := b.expect("INVITE")
			b.join(invite)
			for line := range strings.Lines(offer) {
				if line = strings.TrimSpace(line); !ours.MatchString(line) {
					contains(t, invite.body, line)
				}
			}
			equal(t, file+": media lines", strings.Count(invite.body, "\nm="), strings.Count(offer, "\nm="))
			lacks(t, invite.body, a.rtp.Addr().String())
			answer := b.sdp()
			if strings.Contains(invite.body, "a=crypto:") {
				answer = strings.Replace(b.sdp("a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:"+strings.Repeat("B", 40)), "RTP/AVP", "RTP/SAVP", 1)
			}
			pickUp(a, b, invite, answer)
			a.hangUp(b)
			r.ended("bye by caller, 200")
		}
	})
}

func TestStrangersMediaIsIgnored(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		pickUp(a, b, invite, b.sdp())
		stranger := newEndpoint(t, newHost())
		stranger.far = a.far
		before := stranger.speak()
		talk(a.endpoint, b.endpoint)
		after := stranger.speak()
		rec := r.finish(a, b)
		b.missed(before)
		b.missed(after)
		equal(t, "the stranger's stream", stream(rec, stranger), nil)
	})
}

func TestMediaBehindNAT(t *testing.T) {
	t.Parallel()
	for _, latch := range []mediarelay.Latch{mediarelay.LatchSignalled, mediarelay.LatchAsymmetric} {
		t.Run(latch.String(), func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				r.access.Media.Latch = latch
				a, b := r.start()
				_, invite := ring(a, b, a.sdp())
				pickUp(a, b, invite, b.sdp())
				outside := newEndpoint(t, a.addr.Addr())
				outside.far = a.far
				b.hears(outside.speak())
				listener := outside
				if latch == mediarelay.LatchAsymmetric {
					listener = a.endpoint
				}
				listener.hears(b.speak())

				// The same address in a new offer is no reason to learn again.
				a.reoffer(b, "INVITE", a.sdp(), b.sdp())
				listener.hears(b.speak())
				a.hangUp(b)
				equal(t, "the caller's source", *r.ended("bye by caller, 200").Legs[0].Media[0].Remote, outside.rtp.String())
			})
		})
	}
}

func TestDescriptionThatNamesOurOwnPort(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		mirror := &endpoint{rtp: b.far}
		pickUp(a, b, invite, mirror.sdp())
		looping := a.speak()
		b.reoffer(a, "INVITE", b.sdp(), a.sdp())
		rec := r.finish(a, b)
		a.missed(looping)
		equal(t, "streams", len(rec.Streams), 2)
		equal(t, "duplicates", stream(rec, a.endpoint).Measured.PacketsDuplicate, 0)
	})
}

func TestPortsRunOut(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		// Three pairs, one of them half taken, are room for one call.
		r.media.MinPort, r.media.MaxPort = 30000, 30005
		listenUDP(t, r.media.Addresses[0], 30003)
		a, b := r.start()
		connect(a, b)
		c := r.caller(r.west, "2")
		c.refused(c.request("INVITE", c.sdp()), 503)
		r.ended("rejected by sbc, 503")
		r.finish(a, b)
		connect(c, b)
		r.finish(c, b)
	})
}

func TestMediaAddressOfEachTrunk(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		inside, outside := newHost(), newHost()
		r.media.Addresses = append(r.media.Addresses, inside)
		r.core.Media.Address, r.core.Media.Advertise = inside, outside
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		equal(t, "the offer's host", b.far.Addr(), outside)
		b.far = netip.AddrPortFrom(inside, b.far.Port()) // as a 1:1 NAT would
		pickUp(a, b, invite, b.sdp())
		equal(t, "the answer's host", a.far.Addr(), r.media.Addresses[0])
		r.finish(a, b)
	})
}
