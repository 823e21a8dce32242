package analyze

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
)

func TestHowCallsEnd(t *testing.T) {
	invite := message{start: "INVITE", cseq: "1 INVITE", sdp: sdp(aliceRTP)}
	reply := func(status, branch, tag string) message {
		return message{start: status, cseq: "1 INVITE", branch: branch, toTag: tag, sdp: sdp(bobRTP)}
	}
	cancel := func(branch string) message { return message{start: "CANCEL", cseq: "1 CANCEL", branch: branch} }
	bye := message{start: "BYE", cseq: "1 BYE", toTag: "b", back: true}
	for name, tt := range map[string]struct {
		messages []message
		want     string
	}{
		"ringing":      {[]message{invite, invite, reply("180", "", "b")}, "capture_end"},
		"busy":         {[]message{invite, reply("486", "", "b")}, "rejected by callee (486)"},
		"cancelled":    {[]message{invite, cancel(""), reply("487", "", "b")}, "cancel by caller (487)"},
		"callee's BYE": {[]message{invite, reply("200", "", "b"), bye}, "bye by callee (200)"},
		"200 crosses CANCEL": {
			[]message{invite, cancel(""), reply("200", "", "b"), bye}, "bye by callee (200)"},
		"challenged": {[]message{
			invite, reply("407", "", "x"), {start: "INVITE", cseq: "2 INVITE", branch: "2"}, reply("407", "", "x"),
			{start: "603", cseq: "2 INVITE", branch: "2"},
		}, "rejected by callee (603)"},
		"forks fail and lose": {[]message{
			invite, reply("486", "p1", "x"), cancel("p2"), reply("487", "p2", "y"), reply("200", "p3", "b"), reply("200", "p4", "z"),
			{start: "BYE", cseq: "2 BYE", toTag: "z"},
		}, "capture_end (200)"},
		"re-INVITE refused": {[]message{
			invite, reply("200", "", "b"), {start: "INVITE", cseq: "2 INVITE", toTag: "b"}, {start: "488", cseq: "2 INVITE", toTag: "b"},
		}, "capture_end (200)"},
		"first seen mid-call": {[]message{
			{start: "OPTIONS", cseq: "1 OPTIONS", callID: "x"}, {start: "INVITE", cseq: "1 INVITE", toTag: "b"}, reply("200", "", "b"), bye,
		}, "bye by callee"},
	} {
		t.Run(name, func(t *testing.T) {
			s := &scene{TB: t}
			for i, m := range tt.messages {
				s.alice(time.Duration(i)*2*second, m)
			}
			calls, _ := s.run()
			expect(t, calls, "call "+tt.want)
			if c := calls[0]; c.Verdict != nil || len(c.Findings) > 0 || c.MOSLQ != nil || c.MOSCQ != nil {
				t.Errorf("a capture of SIP alone is judged: %+v", c)
			}
		})
	}
}

func TestAwkwardSIP(t *testing.T) {
	s := &scene{TB: t}
	s.udp(0, aliceSIP, bobSIP, []byte("\r\nINVITE tel:1 SIP/2.0\ni: compact\nf : \"A;tag=no\" <sip:a@b;tag=no>\n ; TAG = a\nt: tel:1\nCSEQ: 1  INVITE\n"+
		"c: multipart/mixed;boundary=\"x y\"\n\n--x y\r\nContent-Type: application/isup\r\n\r\n\x01\x00\r\n"+
		"--x y\r\ncontent-type: Application/SDP\r\n\r\n"+sdp(aliceRTP)+"\r\n--x y--\r\n"))
	s.rtp(second, bobRTP, aliceRTP, 0xb, 2)
	calls, _ := s.run()
	expect(t, calls, "compact capture_end; callee 0xb 2/2")
	equal(t, "from", calls[0].From, "sip:a@b;tag=no")
	equal(t, "to", calls[0].To, "tel:1")
}

func TestSIPOverTCP(t *testing.T) {
	invite := func(callID string) string {
		return string(message{callID: callID, start: "INVITE", cseq: "1 INVITE", sdp: sdp(aliceRTP)}.bytes())
	}
	stream := invite("1") + "\r\n\r\n" + invite("2") + invite("3")
	end, third := len(stream), len(stream)-len(invite("3"))
	const syn = -1
	var byteByByte [][2]int
	for i := range end {
		byteByByte = append(byteByByte, [2]int{i, i + 1})
	}
	for name, tt := range map[string]struct {
		segments [][2]int // ranges of stream
		calls    string
		unread   int64
	}{
		"one segment":           {[][2]int{{0, end}}, "1 2 3", 0},
		"byte by byte":          {slices.Insert(byteByByte, 0, [2]int{syn}), "1 2 3", 0},
		"reordered and resent":  {[][2]int{{0, 100}, {400, end}, {0, 100}, {50, 450}}, "1 2 3", 0},
		"joined mid-message":    {[][2]int{{100, third}, {third, end}}, "3", 0},
		"a segment is not seen": {[][2]int{{0, 300}, {400, third}, {third, end}}, "1 3", 1},
	} {
		t.Run(name, func(t *testing.T) {
			const first = 1<<32 - 200 // the sequence number wraps
			s := &scene{TB: t}
			for _, r := range tt.segments {
				header := layers.TCP{Seq: first + uint32(r[0]), SYN: r[0] == syn}
				s.frames = append(s.frames, capturetest.Frame{Data: capturetest.TCP(t, aliceSIP, bobSIP, header, []byte(stream[max(r[0], 0):r[1]]))})
			}
			calls, summary := s.run()
			var want []string
			for callID := range strings.FieldsSeq(tt.calls) {
				want = append(want, "call"+callID+" capture_end")
			}
			expect(t, calls, want...)
			equal(t, "unread", summary.UnreadSIP, tt.unread)
			equal(t, "transport", calls[0].Legs[0].Signalling.Transport, "tcp")
			equal(t, "SDP", calls[len(calls)-1].Legs[0].Media[0].Signalled, new(aliceRTP))
		})
	}
}
