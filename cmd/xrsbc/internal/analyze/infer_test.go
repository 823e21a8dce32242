package analyze

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// dynamic returns n packets of payload type 96, 20 ms apart on a clock of the given rate.
func dynamic(rate uint32, n int) []timed {
	packets := speak(0xa, n)
	for i := range packets {
		packets[i].PayloadType, packets[i].size, packets[i].Timestamp = 96, 40, 1<<32-5000+uint32(i)*(rate/50)
	}
	return packets
}

func TestClockRateIsInferred(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for name, disturb := range map[string]func(i int, p *timed) (arrives bool){
		"steady":          func(int, *timed) bool { return true },
		"80 ms of jitter": func(_ int, p *timed) bool { p.at += time.Duration(random.Int64N(int64(80 * ms))); return true },
		"300 ms bunches":  func(_ int, p *timed) bool { p.at = p.at.Truncate(300 * ms); return true },
		"half lost":       func(int, *timed) bool { return random.IntN(2) == 0 },
		"mostly paused":   func(i int, _ *timed) bool { return i < 5 || i%8 == 0 },
		"timestamps jump": func(i int, p *timed) bool { p.Timestamp += uint32(min(i/100, 1)) * 777_777; return true },
	} {
		for _, rate := range []uint32{8000, 16000, 32000, 44100, 48000, 90000} {
			s, packets := &scene{TB: t}, dynamic(rate, 300)
			for i, p := range packets {
				if disturb(i, &p) {
					s.send(aliceRTP, bobRTP, []timed{p})
				}
			}
			calls, _ := s.run()
			stream, what := calls[0].Streams[0], fmt.Sprint(name, " at ", rate)
			equal(t, what, stream.ClockRate, &rate)
			equal(t, what+": codec", stream.Codec, (*string)(nil))
			equal(t, what+": packets", stream.Measured.PacketsReceived, int64(len(s.frames)))
		}
	}
}

func TestVerdictWithoutSIP(t *testing.T) {
	s := &scene{TB: t}
	s.send(aliceRTP, bobRTP, without(dynamic(16000, 800), func(i int) bool { return i%10 == 3 }))
	s.send(bobRTP, aliceRTP, dynamic(48000, 400)) // its end is no fault, as no SDP says that more is due
	calls, _ := s.run()
	expect(t, calls, "capture_end; caller 0xa 720/800; callee 0xa 400/400")
	equal(t, "verdict", verdict(calls[0]), "loss caller inbound")
	equal(t, "findings", findings(calls[0]), []string{"loss caller inbound"})
	equal(t, "the score of an unknown codec", calls[0].MOSLQ, (*float64)(nil))
}

func TestClockRateMayStayUnknown(t *testing.T) {
	for name, packets := range map[string][]timed{"too short": dynamic(8000, 10), "no usual rate": dynamic(65000, 500)} {
		s := &scene{TB: t}
		s.send(aliceRTP, bobRTP, packets)
		calls, _ := s.run()
		expect(t, calls, fmt.Sprintf("capture_end; caller 0xa %d/%[1]d", len(packets)))
		equal(t, name, calls[0].Streams[0].ClockRate, (*uint32)(nil))
	}
}

func TestKeysAreNotTakenForTheCodec(t *testing.T) {
	for name, tt := range map[string]struct{ first, end, size int }{
		"mid-call":                 {220, 240, 4},
		"first, and most packets":  {0, 200, 4},
		"with SRTP's tag":          {0, 200, 14},
		"as the first 4 s run out": {199, 210, 14},
	} {
		s, packets := &scene{TB: t}, dynamic(16000, 300)
		for i := tt.first; i < tt.end; i++ {
			packets[i].PayloadType, packets[i].size, packets[i].Timestamp = eventType, tt.size, packets[i-(i-tt.first)%5].Timestamp
		}
		s.send(aliceRTP, bobRTP, packets)
		calls, _ := s.run()
		expect(t, calls, "capture_end; caller 0xa 300/300")
		stream := calls[0].Streams[0]
		equal(t, name+": clock rate", stream.ClockRate, new(uint32(16000)))
		equal(t, name+": jitter", stream.Measured.JitterMS.Max, 0.0)
	}
}

func TestPacketsBeforeTheProofAreCounted(t *testing.T) {
	s := &scene{TB: t}
	// Bob is proved first. Each of Alice's early gaps is too long to count as a step.
	s.send(aliceRTP, bobRTP, without(dynamic(16000, 800), func(i int) bool { return i < 400 && i%20 != 0 }))
	s.rtp(7*second, bobRTP, aliceRTP, 0xb, 100)
	s.reports(8*second, aliceRTCP, bobRTCP)
	calls, summary := s.run()
	expect(t, calls, "capture_end; caller 0xa 420/800; callee 0xb 100/100")
	expectReports(t, calls[0])
	equal(t, "skipped", summary.Skipped(), "")
}

func TestWaitingPacketsAreBounded(t *testing.T) {
	s, a := &scene{TB: t}, newAnalyzer(discard)
	a.waiting = maxWaitingPackets - 50
	for i := range 100 {
		a.read(udpPacket(time.Duration(i)*ms, aliceRTP, bobRTP, s.rtpPacket(0xa, 96, i)))
		if a.waiting > maxWaitingPackets {
			t.Fatalf("%d packets wait", a.waiting)
		}
	}
	a.release(slices.Collect(maps.Keys(a.calls)))
	equal(t, "still waiting", a.waiting, maxWaitingPackets-50)
}
