package analyze

import (
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

func TestSDPComesIntoForceWithItsAnswer(t *testing.T) {
	plain, hold := sdp(aliceRTP), sdp(aliceRTP, "a=sendonly")
	step := func(start, cseq, body string) message {
		return message{start: start, cseq: cseq, toTag: "b", sdp: body}
	}
	reINVITE, accepted := step("INVITE", "2 INVITE", hold), step("200", "2 INVITE", sdp(bobRTP))
	for name, tt := range map[string]struct {
		messages []message
		// heldFrom is the first message after which Alice's hold is in force; -1 for none.
		heldFrom int
	}{
		"answered":                {[]message{reINVITE, reINVITE, step("100", "2 INVITE", ""), accepted, accepted}, 3},
		"refused":                 {[]message{reINVITE, step("488", "2 INVITE", sdp(bobRTP)), step("ACK", "2 ACK", "")}, -1},
		"refused after a 183":     {[]message{reINVITE, step("183", "2 INVITE", sdp(bobRTP)), step("500", "2 INVITE", "")}, -1},
		"answered in a 183":       {[]message{reINVITE, step("183", "2 INVITE", sdp(bobRTP)), step("200", "2 INVITE", "")}, 2},
		"the first 200 is resent": {[]message{reINVITE, step("200", "1 INVITE", sdp(bobRTP)), accepted}, 2},
		"UPDATE":                  {[]message{step("UPDATE", "2 UPDATE", hold), step("200", "2 UPDATE", sdp(bobRTP))}, 1},
		"answered in the ACK":     {[]message{step("INVITE", "2 INVITE", ""), accepted, step("ACK", "2 ACK", hold), accepted}, 2},
		"a refusal, then Bob's offer": {[]message{
			reINVITE, step("491", "2 INVITE", ""),
			{start: "INVITE", cseq: "2 INVITE", toTag: "b", back: true, sdp: sdp(bobRTP)},
			{start: "200", cseq: "2 INVITE", toTag: "b", back: true, sdp: plain},
		}, -1},
	} {
		t.Run(name, func(t *testing.T) {
			a := newAnalyzer(discard)
			a.read(udpPacket(0, aliceSIP, bobSIP, message{start: "INVITE", cseq: "1 INVITE", sdp: plain}.bytes()))
			a.read(udpPacket(ms, bobSIP, aliceSIP, step("200", "1 INVITE", sdp(bobRTP)).bytes()))
			for i, m := range tt.messages {
				a.read(udpPacket(time.Duration(i+1)*second, aliceSIP, bobSIP, m.bytes()))
				held := a.byCallID["call"].lines[0].media[packet.Caller].Direction == sdpxr.SendOnly
				if want := tt.heldFrom >= 0 && i >= tt.heldFrom; held != want {
					t.Errorf("after message %d: held is %t", i, held)
				}
			}
		})
	}
}

func TestOnlyAnAcceptedHoldExcusesSilence(t *testing.T) {
	for status, want := range map[string]string{"200": "", "488": "no_media callee inbound"} {
		s := &scene{TB: t}
		s.connect(0, "", sdp(aliceRTP), sdp(bobRTP))
		s.rtp(100*ms, aliceRTP, bobRTP, 0xa, 1000)
		s.rtp(100*ms, bobRTP, aliceRTP, 0xb, 250)
		s.alice(5*second, message{start: "INVITE", cseq: "2 INVITE", toTag: "b", sdp: sdp(aliceRTP, "a=sendonly")})
		s.bob(5100*ms, message{start: status, cseq: "2 INVITE", toTag: "b", sdp: sdp(bobRTP, "a=recvonly")})
		s.hangUp(20100*ms, "")
		calls, _ := s.run()
		equal(t, status, verdict(calls[0]), want)
	}
}

func TestAudioIsDueOnceAReINVITEIsAnswered(t *testing.T) {
	s := &scene{TB: t}
	s.alice(0, message{start: "INVITE", cseq: "2 INVITE", toTag: "b", sdp: sdp(aliceRTP)})
	s.bob(3*second, message{start: "200", cseq: "2 INVITE", toTag: "b", sdp: sdp(bobRTP)})
	s.rtp(3*second, aliceRTP, bobRTP, 0xa, 500)
	s.hangUp(13*second, "")
	calls, _ := s.run()
	equal(t, "findings", findings(calls[0]), []string{"no_media callee inbound"})
	f := calls[0].Findings[0]
	equal(t, "start and duration", []int64{f.StartMS, f.DurationMS}, []int64{3000, 10000})
	if strings.Contains(f.Summary, "SBC") {
		t.Errorf("summary: %s", f.Summary)
	}
}
