package analyze

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
	"github.com/xrsbc/xrsbc/store/record"
)

// reports has Alice send an SR, and Bob echo it after 500 ms and a 40 ms round trip.
func (s *scene) reports(at time.Duration, alice, bob string) {
	s.rtcp(at, alice, bob, &rtcp.SenderReport{SSRC: 0xa, NTPTime: 0x1234_5678_0000})
	s.rtcp(at+540*ms, bob, alice,
		&rtcp.ReceiverReport{SSRC: 0xb, Reports: []rtcp.ReceptionReport{{SSRC: 0xa, LastSenderReport: 0x1234_5678, Delay: 1 << 15}}},
		&rtcp.ExtendedReport{SenderSSRC: 0xb, Reports: []rtcp.ReportBlock{&rtcp.VoIPMetricsReportBlock{SSRC: 0xa, Gmin: 16, MOSLQ: 41}}})
}

func expectReports(t *testing.T, c *record.Call) {
	t.Helper()
	equal(t, "callee's round trip", c.Legs[1].RTTMS, &record.Spread{Min: 40, Mean: 40, Max: 40})
	equal(t, "XR from the callee", c.Legs[1].XR.Received, []string{"voip-metrics"})
	equal(t, "the callee's MOS", c.Streams[0].Reported["voip-metrics"]["mos_lq"], 4.1)
}

func TestRecordOfACall(t *testing.T) {
	s := &scene{TB: t}
	s.connect(0, "1", sdp(aliceRTP, "a=rtcp-xr:voip-metrics delay"), sdp(bobRTP))
	s.rtp(200*ms, aliceRTP, bobRTP, 0xa, 100, 5, 6, 7, 8, 9, 10)
	s.rtp(210*ms, bobRTP, aliceRTP, 0xb, 100)
	s.reports(second, aliceRTCP, bobRTCP)
	for _, other := range []string{"\x00\x01\x00\x00\x21\x12\xa4\x42 STUN 123456", "\x16\xfe\xfd DTLS 1234567890", "\x10\x00\x00\x01ZRTP1234567890"} {
		s.udp(second, aliceRTP, bobRTP, []byte(other))
	}
	s.hangUp(3*second, "1")
	calls, summary := s.run()
	expect(t, calls, "call1 bye by caller (200); caller 0xa 94/100; callee 0xb 100/100")

	c := calls[0]
	expectReports(t, c)
	equal(t, "warnings", summary.Warnings(), []string(nil))
	equal(t, "parties", []string{c.From, c.To, *c.Legs[0].UserAgent, *c.Legs[1].UserAgent},
		[]string{"sip:alice@example.com", "sip:bob@example.com", "Asker", "Replier"})
	equal(t, "start", c.StartedAt, capturetest.Epoch)
	equal(t, "duration", c.DurationMS, new(int64(2900)))
	equal(t, "requested", c.Legs[0].XR.Requested, []string{"delay", "voip-metrics"})
	equal(t, "signalling", c.Legs[1].Signalling, &record.Signalling{Transport: "udp", Local: aliceSIP, Remote: bobSIP})
	equal(t, "media", c.Legs[0].Media, []record.Media{{Media: "audio", Local: new(bobRTP), Signalled: new(aliceRTP), Remote: new(aliceRTP)}})
	equal(t, "TTL", c.Streams[0].Measured.TTL.Max, float64(capturetest.TTL))
	if v := c.Verdict; v == nil || v.Cause != record.BurstLoss || !strings.Contains(v.Summary, "from the caller to the capture point") {
		t.Errorf("verdict %+v", v)
	}
}

func TestDynamicPayloadTypeOverIPv6(t *testing.T) {
	const alice, bob = "[2001:db8::1]:4000", "[2001:db8::2]:6000"
	s := &scene{TB: t}
	s.connect(0, "1", sdp(alice, "a=rtpmap:96 iLBC/8000"), sdp(bob, "a=rtpmap:96 AMR/8000"))
	s.udp(second, alice, bob, s.rtpPacket(0xa, 96, 0))
	calls, _ := s.run()
	expect(t, calls, "call1 capture_end (200); caller 0xa 1/1")
	equal(t, "codec, as the receiver numbers it", calls[0].Streams[0].Codec, new("AMR"))
}

func TestPairing(t *testing.T) {
	const both = "call1 capture_end (200); caller 0xa 10/10; callee 0xb 10/10"
	talk := func(s *scene, alice, bob string) {
		s.rtp(second, alice, bob, 0xa, 10)
		s.rtp(second, bob, alice, 0xb, 10)
	}
	for name, tt := range map[string]struct {
		play func(*scene)
		want []string
	}{
		"one side behind NAT": {func(s *scene) {
			s.connect(0, "1", sdp("10.0.0.1:4000"), sdp(bobRTP))
			talk(s, "203.0.113.1:61000", bobRTP)
		}, []string{both}},
		"neither SDP address is seen": {func(s *scene) {
			s.connect(0, "1", sdp("10.0.0.1:4000"), sdp("203.0.113.2:6000"))
			talk(s, "203.0.113.1:61000", bobRTP)
		}, []string{both}},
		"late offer, then a move": {func(s *scene) {
			s.connect(0, "1", "", sdp("198.51.100.2:7000"))
			s.alice(200*ms, message{callID: "1", start: "ACK", cseq: "1 ACK", toTag: "b", sdp: sdp("10.0.0.1:1000")})
			s.bob(300*ms, message{callID: "1", start: "INVITE", cseq: "1 INVITE", toTag: "b", back: true, sdp: sdp(bobRTP)})
			talk(s, aliceRTP, bobRTP)
		}, []string{both}},
		"the callee sends to the address in its own SDP": {func(s *scene) {
			const base, handset = "198.51.100.1:4002", "198.51.100.3:4002"
			s.connect(0, "1", sdp(aliceRTP), sdp(base))
			s.rtp(second, aliceRTP, handset, 0xa, 10)
			s.rtp(second, handset, base, 0xb, 10)
		}, []string{both}},
		"calls share a port": {func(s *scene) {
			s.connect(0, "1", sdp(aliceRTP), sdp(bobRTP))
			s.connect(ms, "2", sdp(aliceRTP), sdp("198.51.100.2:6002"))
			talk(s, aliceRTP, bobRTP)
			s.rtp(second, "198.51.100.2:6002", aliceRTP, 0xc, 5)
		}, []string{both, "call2 capture_end (200); callee 0xc 5/5"}},
		"ports are used again": {func(s *scene) {
			s.connect(0, "0", sdp(aliceRTP), sdp(bobRTP))
			s.hangUp(200*ms, "0")
			s.connect(300*ms, "1", sdp(aliceRTP), sdp(bobRTP))
			s.rtp(20*second, aliceRTP, bobRTP, 0xa, 10)
		}, []string{"call0 bye by caller (200)", "call1 capture_end (200); caller 0xa 10/10"}},
		"fax is not RTP": {func(s *scene) {
			const fax = "c=IN IP4 198.51.100.1\r\nm=image 4000 udptl t38"
			s.connect(0, "1", sdp(aliceRTP), sdp(bobRTP))
			talk(s, aliceRTP, bobRTP)
			s.alice(2*second, message{callID: "1", start: "INVITE", cseq: "2 INVITE", toTag: "b", sdp: fax})
			s.bob(2*second, message{callID: "1", start: "200", cseq: "2 INVITE", toTag: "b", sdp: fax})
			s.rtp(3*second, aliceRTP, bobRTP, 0xf, 10)
		}, []string{both}},
	} {
		t.Run(name, func(t *testing.T) {
			s := &scene{TB: t}
			tt.play(s)
			calls, _ := s.run()
			expect(t, calls, tt.want...)
		})
	}
}

func TestCaptureAtARelayMeasuresEachPacketOnce(t *testing.T) {
	s := &scene{TB: t}
	s.throughProxy(0, "1 INVITE", "", sdp(aliceRTP), sdp(facingBob, "a=rtcp-xr:delay"), sdp(bobRTP), sdp(facingAlice))
	s.rtp(second, aliceRTP, facingAlice, 0xa, 100, 50)
	s.udp(second+ms, aliceRTP, facingAlice, s.rtpPacket(0xa, 0, 0))
	s.rtp(second+45*ms, facingBob, bobRTP, 0xa, 100, 50)
	s.reports(2*second, "198.51.100.9:30003", bobRTCP)
	s.reports(2*second+5*ms, aliceRTCP, "198.51.100.9:30001")
	calls, summary := s.run()
	expect(t, calls, "call capture_end (200); caller 0xa 99/100+1")
	expectReports(t, calls[0])
	equal(t, "copies", summary.Copies, int64(99+2))
	equal(t, "caller's own SDP", calls[0].Legs[0].Media[0].Signalled, new(aliceRTP))
	equal(t, "caller's own request", calls[0].Legs[0].XR.Requested, []string{})
}

func TestPacketOnTwoInterfacesIsNoDuplicate(t *testing.T) {
	s := &scene{TB: t}
	s.rtp(0, aliceRTP, bobRTP, 0xa, 10)
	var frames []capturetest.Frame
	for _, f := range s.frames {
		for _, direction := range []string{"\x00\x00", "\x00\x04"} {
			cooked := []byte(direction + "\x00\x01\x00\x06aaaaaa\x00\x00\x08\x00")
			frames = append(frames, capturetest.Frame{After: f.After, Data: append(cooked, f.Data...)})
		}
	}
	calls, _ := run(t, capturetest.Pcap(t, layers.LinkTypeLinuxSLL, frames...))
	expect(t, calls, "capture_end; caller 0xa 10/10")
}

func TestHeadersAloneAreEnough(t *testing.T) {
	s := &scene{TB: t}
	s.rtp(0, aliceRTP, bobRTP, 0xa, 50, 7)
	for i := range s.frames {
		s.frames[i].Data = s.frames[i].Data[:40]
	}
	calls, _ := s.run()
	expect(t, calls, "capture_end; caller 0xa 49/50")
	equal(t, "level", calls[0].Streams[0].Measured.SignalLevelDBm0, (*float64)(nil))
}

func TestWithoutSignalling(t *testing.T) {
	for name, ports := range map[string][2]string{
		"RTCP on the next ports": {aliceRTCP, bobRTCP},
		"multiplexed":            {aliceRTP, bobRTP},
		"RTCP on other ports":    {"198.51.100.1:777", "198.51.100.2:999"},
	} {
		t.Run(name, func(t *testing.T) {
			s := &scene{TB: t}
			s.rtp(0, aliceRTP, bobRTP, 0xa, 100, 1)
			s.rtp(second, bobRTP, aliceRTP, 0xc, 2)
			s.reports(second, ports[0], ports[1])
			s.rtp(time.Hour, bobRTP, aliceRTP, 0xd, 4)
			calls, _ := s.run()
			expect(t, calls, "capture_end; caller 0xa 99/100; callee 0xc 2/2", "capture_end; caller 0xd 4/4")
			expectReports(t, calls[0])
			equal(t, "media", calls[0].Legs[0].Media, []record.Media{{Media: "audio", Local: new(bobRTP), Remote: new(aliceRTP)}})
		})
	}
}

func TestOtherUDPIsNotTakenForRTP(t *testing.T) {
	s := &scene{TB: t}
	random := rand.NewChaCha8([32]byte{1})
	for i := range 3 * maxCandidates {
		at, noise := time.Duration(i)*100*time.Microsecond, make([]byte, 40)
		_, _ = random.Read(noise)
		noise[0] = 0x80
		s.udp(at, "203.0.113.1:443", "203.0.113.2:443", noise)
		if i%100 == 0 { // DNS queries with rising identifiers, and ESP with its counter
			s.udp(at, "203.0.113.1:5353", "203.0.113.2:53", fmt.Appendf([]byte{0x80, byte(i / 100)}, "\x01\x00\x00\x01%s", make([]byte, 20)))
			s.udp(at, "203.0.113.1:4500", "203.0.113.2:4500", append([]byte{0x80, 1, 2, 3, 0, 0, 0, byte(i / 100)}, noise...))
		}
	}
	s.rtp(second, aliceRTP, bobRTP, 0xa, 20)
	calls, summary := s.run()
	expect(t, calls, "capture_end; caller 0xa 20/20")
	equal(t, "skipped", summary.OtherUDP, summary.Frames-20)
}
