package sip

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestLiveCallsCanBeSeenAndEnded(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		c, d := r.caller(r.west, "2"), r.party(r.east)
		sent, invite := ring(c, d, c.sdp())
		d.respond(invite, 100)

		live := slices.Collect(r.server.Live(func(from, to string) bool { return from == "access" && to == "core" }))
		if len(live) != 2 || r.server.Count() != 2 {
			t.Fatalf("%d calls are listed and %d counted, want 2", len(live), r.server.Count())
		}
		equal(t, "the order", live[0].ID > live[1].ID, true)
		if live[0].CallID == a.callID { // they began in the same millisecond
			slices.Reverse(live)
		}
		equal(t, "the ringing call", live[0].CallID == c.callID && live[0].AnsweredAt == nil, true)
		equal(t, "the answered call's streams", len(live[1].Streams), 2)
		var outlines []*record.Call
		chosen := slices.Collect(r.server.Select(func(outline *record.Call) bool {
			outlines = append(outlines, outline)
			return outline.CallID == live[0].CallID
		}))
		equal(t, "the chosen calls", len(chosen), 1)
		names := func(c *record.Call) []string {
			return []string{c.ID, c.From, c.To, *c.Dialled, *c.Routed, c.Legs[0].Trunk, c.Legs[1].Trunk, c.Legs[1].CallID}
		}
		equal(t, "the outline", strings.Join(names(outlines[0]), " "), strings.Join(names(chosen[0]), " "))
		equal(t, "calls of no trunk", len(slices.Collect(r.server.Live(func(_, _ string) bool { return false }))), 0)

		equal(t, "the call found by its ID", r.server.Find(live[1].ID).CallID, a.callID)
		equal(t, "ending a call", r.server.End(live[1].ID), true)
		equal(t, "its record", r.ended("operator by sbc, 200").ID, live[1].ID)
		equal(t, "ending it again", r.server.End(live[1].ID), false)
		equal(t, "finding it then", r.server.Find(live[1].ID), nil)
		bothGetBye(a, b, "operator")
		equal(t, "calls left", len(slices.Collect(r.server.Live(nil))), 1)

		equal(t, "ending a ringing call", r.server.End(live[0].ID), true)
		c.refused(sent, 480)
		endByCancel(d, invite)
		r.ended("operator by sbc, 480")
	})
}

// turnedAway checks that a new call gets 503, and a record with that reason.
func (r *rig) turnedAway(reason string) {
	r.t.Helper()
	late := r.caller(r.west, "2")
	late.refused(late.request("INVITE", late.sdp()), 503)
	r.ended(reason + " by sbc, 503")
}

func TestDrain(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		expired, cancel := context.WithCancel(t.Context())
		cancel()
		equal(t, "giving up while a call runs", errors.Is(r.server.Drain(expired), context.Canceled), true)
		done := make(chan error)
		go func() { done <- r.server.Drain(t.Context()) }()

		r.turnedAway("shutdown")
		ping := r.caller(r.west, "")
		ping.target = "sip:" + ping.server.String()
		ping.request("OPTIONS", "To: <"+ping.target+">")
		ping.expect("503 OPTIONS")
		b.reoffer(a, "INVITE", b.sdp(), a.sdp())
		r.finish(a, b)
		must(t, <-done)
	})
}

func TestTrace(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		var seen sync.Map
		r.config.Trace = func(t Trace) {
			seen.Store(fmt.Sprint(t.RTCP, t.Transport, t.From, t.To, []string{t.CallID, t.OtherCallID, string(t.Data)}), true)
		}
		saw := func(rtcp bool, from, to fmt.Stringer, texts ...string) {
			t.Helper()
			want := fmt.Sprint(rtcp, UDP, from, to, texts)
			testenv.Eventually(t, "a trace of "+want, func() bool { _, ok := seen.Load(want); return ok })
		}
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp("a=rtcp-mux"))
		saw(false, a.addr, a.server, a.callID, "", sent.raw)
		saw(false, b.server, b.addr, b.callID, a.callID, invite.raw)
		answer := b.respond(invite, 200, b.sdp("a=rtcp-mux"))
		ok := a.follow(200)
		saw(false, b.addr, b.server, b.callID, a.callID, answer.raw)
		saw(false, a.server, a.addr, a.callID, b.callID, ok.raw)
		a.ack(ok)
		b.receive("ACK")

		const emptyReport = "\x80\xc9\x00\x01\x00\x00\x00\x07"
		saw(true, b.rtp, net.UDPAddrFromAddrPort(b.far), b.callID, a.callID, b.write(emptyReport))
		r.finish(a, b)
	})
}

func TestPhonesReports(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		reports := make(chan string, 16)
		r.config.OnReport = func(trunk string, body []byte) bool {
			reports <- trunk + " " + string(body)
			return strings.HasPrefix(string(body), "VQ")
		}
		report := func(p *party, method, body string, parts ...string) *text {
			return p.request(method, append(parts, "Event: vq-rtcpxr", "Content-Type: application/vq-rtcpxr", "\n"+body)...)
		}
		a, b := r.start()
		connect(a, b)
		report(b, "NOTIFY", "VQIntervalReport")
		b.receive("200 NOTIFY")
		equal(t, "the report within a call", <-reports, "core VQIntervalReport")
		r.finish(a, b) // so the caller was sent nothing

		for _, p := range []*peer{r.west, r.east} {
			phone := r.caller(p, "collector")
			sent := report(phone, "PUBLISH", "VQSessionReport", "Expires: 60")
			ok := phone.expect("200 PUBLISH")
			equal(t, "Expires", ok.get("Expires"), "60")
			equal(t, "having SIP-ETag", ok.get("SIP-ETag") != "", true)
			phone.post(sent)
			phone.expectAgain(ok)
			report(phone, "PUBLISH", "nonsense")
			phone.expect("400 PUBLISH")
		}
		for _, want := range []string{"access VQSessionReport", "access nonsense", "core VQSessionReport", "core nonsense"} {
			equal(t, "the next report", <-reports, want)
		}
		stranger := r.caller(r.newPeer(), "collector")
		report(stranger, "PUBLISH", "VQSessionReport")
		stranger.expect("403 PUBLISH")
		equal(t, "further reports", len(reports), 0)
	})
}
