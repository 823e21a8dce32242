package analyze

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket/layers"
	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	aliceSIP, aliceRTP, aliceRTCP = "198.51.100.1:5060", "198.51.100.1:4000", "198.51.100.1:4001"
	bobSIP, bobRTP, bobRTCP       = "198.51.100.2:5060", "198.51.100.2:6000", "198.51.100.2:6001"
	proxySIP                      = "198.51.100.9:5060"

	ms, second = time.Millisecond, time.Second
)

// scene builds a capture. Its methods take times from the capture's start.
type scene struct {
	testing.TB
	frames []capturetest.Frame
}

func (s *scene) udp(at time.Duration, src, dst string, payload []byte) {
	s.frames = append(s.frames, capturetest.Frame{After: at, Data: capturetest.UDP(s, src, dst, payload)})
}

// rtp sends n packets of PCMU, 20 ms apart, without those numbered in lost.
func (s *scene) rtp(at time.Duration, src, dst string, ssrc uint32, n int, lost ...int) {
	for i := range n {
		if !slices.Contains(lost, i) {
			s.udp(at+time.Duration(i)*20*ms, src, dst, s.rtpPacket(ssrc, 0, i))
		}
	}
}

func (s *scene) rtpPacket(ssrc uint32, payloadType uint8, i int) []byte {
	header := rtp.Header{Version: 2, PayloadType: payloadType, SSRC: ssrc, SequenceNumber: uint16(65530 + i), Timestamp: uint32(160 * i)}
	return s.must((&rtp.Packet{Header: header, Payload: murmur(160)}).Marshal())
}

// murmur returns a payload that as G.711 is a quiet tone: neither silent nor clipped.
func murmur(size int) []byte {
	return bytes.Repeat([]byte{0xff, 0xc8, 0xc0, 0xc8, 0xff, 0x48, 0x40, 0x48}, size/8+1)[:size]
}

func (s *scene) rtcp(at time.Duration, src, dst string, packets ...rtcp.Packet) {
	s.udp(at, src, dst, s.must(rtcp.Marshal(packets)))
}

func (s *scene) must(data []byte, err error) []byte {
	if err != nil {
		s.Fatal(err)
	}
	return data
}

// message is a SIP message of a call from Alice, whose tag is "a" and then fromTag.
type message struct {
	callID, start, cseq, branch, fromTag, toTag, sdp string
	// back is true for Bob's requests and their responses.
	back bool
}

func (m message) bytes() []byte {
	from, to := "<sip:alice@example.com>;tag=a"+m.fromTag, "<sip:bob@example.com>"
	if m.toTag != "" {
		to += ";tag=" + m.toTag
	}
	if m.back {
		from, to = to, from
	}
	start, agent := m.start+" sip:bob@example.com SIP/2.0", "User-Agent: Asker"
	if m.start[0] <= '9' {
		start, agent = "SIP/2.0 "+m.start+" Reason", "Server: Replier"
	}
	return fmt.Appendf(nil, "%s\r\nVia: SIP/2.0/UDP host;branch=z9hG4bK%s\r\nFrom: %s\r\nTo: %s\r\nCall-ID: call%s\r\nCSeq: %s\r\n%s\r\n"+
		"Content-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", start, m.branch, from, to, m.callID, m.cseq, agent, len(m.sdp), m.sdp)
}

func sdp(addr string, lines ...string) string {
	ap, family := netip.MustParseAddrPort(addr), "IP4"
	if ap.Addr().Is6() {
		family = "IP6"
	}
	return fmt.Sprintf("v=0\r\nc=IN %s %s\r\nm=audio %d RTP/AVP 0\r\n%s", family, ap.Addr(), ap.Port(), strings.Join(lines, "\r\n"))
}

func (s *scene) alice(at time.Duration, m message) { s.udp(at, aliceSIP, bobSIP, m.bytes()) }
func (s *scene) bob(at time.Duration, m message)   { s.udp(at, bobSIP, aliceSIP, m.bytes()) }

// connect sends an INVITE, and its 200 after 100 ms.
func (s *scene) connect(at time.Duration, callID, offer, answer string) {
	s.alice(at, message{callID: callID, start: "INVITE", cseq: "1 INVITE", sdp: offer})
	s.bob(at+100*ms, message{callID: callID, start: "200", cseq: "1 INVITE", toTag: "b", sdp: answer})
}

func (s *scene) hangUp(at time.Duration, callID string) {
	s.alice(at, message{callID: callID, start: "BYE", cseq: "9 BYE", toTag: "b"})
}

func (s *scene) file() []byte { return capturetest.Pcap(s, layers.LinkTypeRaw, s.frames...) }

func (s *scene) run() ([]*record.Call, Summary) { return run(s, s.file()) }

func run(t testing.TB, file []byte) (calls []*record.Call, summary Summary) {
	t.Helper()
	summary, err := Run(t.Context(), bytes.NewReader(file), func(c *record.Call) error {
		calls = append(calls, c)
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return calls, summary
}

// expect compares each call with a line such as
// "call1 bye by caller (200); caller 0xa 48/50+1", where the stream has 48
// packets of 50, and one duplicate.
func expect(t testing.TB, calls []*record.Call, want ...string) {
	t.Helper()
	var got []string
	for _, c := range calls {
		line := strings.TrimSpace(c.CallID + " " + string(c.End.Reason))
		if c.End.By != nil {
			line += " by " + string(*c.End.By)
		}
		if c.End.SIPStatus != nil {
			line += fmt.Sprintf(" (%d)", *c.End.SIPStatus)
		}
		for _, s := range c.Streams {
			line += fmt.Sprintf("; %s %#x %d/%d", s.From, s.SSRC, s.Measured.PacketsReceived, s.Measured.PacketsExpected)
			if n := s.Measured.PacketsDuplicate; n > 0 {
				line += fmt.Sprintf("+%d", n)
			}
		}
		got = append(got, line)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("calls (-want +got):\n%s", diff)
	}
}

func equal(t *testing.T, what string, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// verdict returns a line such as "loss caller inbound", or "" if there is none.
func verdict(c *record.Call) string {
	if v := c.Verdict; v != nil {
		return blame(v.Cause, v.Leg, v.Direction)
	}
	return ""
}

// findings returns such a line for each finding.
func findings(c *record.Call) (lines []string) {
	for _, f := range c.Findings {
		lines = append(lines, blame(f.Cause, f.Leg, f.Direction))
	}
	return lines
}

func blame(cause record.Cause, leg record.Role, direction *record.Direction) string {
	if direction == nil {
		return fmt.Sprint(cause, " ", leg)
	}
	return fmt.Sprint(cause, " ", leg, " ", *direction)
}
