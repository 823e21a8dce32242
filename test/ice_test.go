//go:build linux

package test

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"github.com/pion/stun/v4"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestSoftphonesCallOverDTLS(t *testing.T) {
	t.Parallel()
	for name, dial := range map[string]func(t *testing.T, h host, uri string){
		"baresip, with ICE": func(t *testing.T, h host, uri string) {
			runBaresip(t, h, fmt.Sprintf("<sip:baresip@%s>;regint=0;medianat=ice;mediaenc=dtls_srtp", h.addr)).enter("/dial " + uri)
		},
		"Linphone": func(t *testing.T, h host, uri string) {
			linphone, _ := startLinphone(t, h, "[sip]\nmedia_encryption=dtls\n")
			linphone.enter("call " + uri)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, middle := deadline(t), isolated(t)
			near, far := host{middle.namespace, netip.MustParseAddr("198.18.1.1")}, host{middle.namespace, netip.MustParseAddr("198.18.2.1")}
			callerHost, calleeHost := attach(t, middle, 1), attach(t, middle, 2) // as ICE gathers no loopback address
			s := stationOn(t, callerHost, calleeHost, near, far).
				edit("access: {", "access: {media: {srtp: dtls, ice: lite}, ").
				edit("media: {address: 198.18.2.1", "media: {srtp: refuse, avpf: refuse, address: 198.18.2.1").start()
			dial(t, callerHost, "sip:1000@"+s.sip.String())
			call, err := s.callee.Accept(ctx)
			must(t, err)
			media := calleeHost.media(t, phone.MediaConfig{ReportInterval: time.Second})
			must(t, call.Answer(ctx, media))
			keepSending(t, media)

			_, err = media.Wait(ctx, func(r phone.Received) bool { return slices.ContainsFunc(r.RTP, isTone) })
			must(t, err)
			s.await(func() error { // The softphone can echo a report only if it could decrypt both RTP and RTCP.
				if leg := s.live()[0].Legs[0]; leg.RTTMS == nil {
					return fmt.Errorf("no round trip: %s", asJSON(leg))
				}
				return nil
			})
			must(t, call.HangUp(ctx))
			stored, clean := s.records(1)[0], asJSON(record.Setup{State: "connected"})
			if m := stored.Legs[0].Media[0]; asJSON(m.DTLS) != clean || (asJSON(m.ICE) == clean) != (name != "Linphone") {
				t.Errorf("the softphone's media is %s", asJSON(m))
			}
			checkNoLoss(t, stored)
		})
	}
}

func TestPlainRTPWithICEGoesThroughTheKernel(t *testing.T) {
	t.Parallel()
	ctx, middle := deadline(t), isolated(t)
	near, far := host{middle.namespace, netip.MustParseAddr("198.18.1.1")}, host{middle.namespace, netip.MustParseAddr("198.18.2.1")}
	callerHost, calleeHost := attach(t, middle, 1), attach(t, middle, 2)
	s := stationOn(t, callerHost, calleeHost, near, far).edit("userspace", "kernel").start()
	proxy, callee := s.proxyCall("ice"), calleeHost.media(t, phone.MediaConfig{})
	offer, err := proxy.command(ctx, "offer", bencode.Dict{"direction": []any{"access", "core"}, "ICE": "remove",
		"sdp": "v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nc=IN IP4 0.0.0.0\nt=0 0\nm=audio 9 RTP/AVP 0\na=ice-ufrag:peer\na=ice-pwd:thepasswordofthecaller\n"})
	must(t, err)
	must(t, callee.SetRemote([]byte(offer["sdp"].(string))))
	answer, err := proxy.command(ctx, "answer", bencode.Dict{"to-tag": "callee", "sdp": string(callee.SDP())})
	must(t, err)
	ice := regexp.MustCompile(`ice-ufrag:(\S+)\s+a=ice-pwd:(\S+)\s+a=candidate:1 1 UDP \d+ (\S+) (\d+)`).FindStringSubmatch(answer["sdp"].(string))
	relay := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(ice[3] + ":" + ice[4]))

	caller, err := callerHost.listenUDP(netip.AddrPortFrom(callerHost.addr, 0))
	must(t, err)
	defer caller.Close()
	must(t, caller.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, 2000)
	exchange := func(datagram []byte) []byte { // with the relay, unless there is nothing to send
		if datagram != nil {
			_, err := caller.WriteTo(datagram, relay)
			must(t, err)
		}
		n, err := caller.Read(buffer)
		must(t, err)
		return buffer[:n]
	}
	const rounds = 40
	for i := range rounds {
		check := stun.MustBuild(stun.TransactionID, stun.BindingRequest, stun.NewUsername(ice[1]+":peer"),
			stun.RawAttribute{Type: stun.AttrUseCandidate}, stun.NewShortTermIntegrity(ice[2]), stun.Fingerprint)
		if response := exchange(check.Raw); !stun.IsMessage(response) {
			t.Fatalf("check %d brought % x", i, response)
		}
		packet, err := (&rtp.Packet{Header: rtp.Header{Version: 2, SSRC: 1, SequenceNumber: uint16(i)}, Payload: phone.Tone(160)}).Marshal()
		must(t, err)
		_, err = caller.WriteTo(packet, relay)
		must(t, err)
		_, err = callee.WaitRTP(ctx, i+1)
		must(t, err)
		must(t, callee.SendFast(ctx, 1))
		exchange(nil)
	}
	must(t, proxy.hangUp(ctx))
	checkNoLoss(t, s.records(1)[0])
	if kernel := s.metric(`xrsbc_media_packets_total{path="kernel"}`); kernel < 1.5*rounds || len(callee.Received().Other) > 0 {
		t.Errorf("the kernel relayed %v of %d packets, and the callee got %v besides", kernel, 2*rounds, callee.Received().Other)
	}
}
