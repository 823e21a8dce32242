package analyze

import (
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
