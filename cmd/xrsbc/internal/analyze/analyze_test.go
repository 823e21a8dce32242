package analyze

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
	"github.com/xrsbc/xrsbc/store/record"
)

func discard(*record.Call) error { return nil }

func udpPacket(at time.Duration, src, dst string, payload []byte) *capture.Packet {
	return &capture.Packet{At: capturetest.Epoch.Add(at), Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst), Payload: payload}
}

func TestStateFollowsConcurrentCalls(t *testing.T) {
	s, a := &scene{TB: t}, newAnalyzer(discard)
	for i := range 100 {
		at, id := time.Duration(i)*time.Minute, fmt.Sprint(i)
		a.read(udpPacket(at, aliceSIP, bobSIP, message{callID: id, start: "INVITE", cseq: "1 INVITE", sdp: sdp("10.0.0." + id + ":4000")}.bytes()))
		a.read(udpPacket(at, bobSIP, aliceSIP, message{callID: id, start: "486", cseq: "1 INVITE"}.bytes()))
		for n := range 5 {
			a.read(udpPacket(at, "10.0.1."+id+":4000", bobRTP, s.rtpPacket(1, 0, n)))
		}
		if len(a.calls) > 4 { // one with SIP, and three that are not yet idle
			t.Fatalf("%d calls held after %v", len(a.calls), at)
		}
	}
	a.read(udpPacket(24*time.Hour, aliceSIP, bobSIP, nil))
	equal(t, "calls emitted", a.summary.Calls, int64(200))
	equal(t, "entries left", len(a.calls)+len(a.byCallID)+len(a.byCaller)+len(a.byEndpoint)+len(a.byFlow)+len(a.bySource), 0)
}

func TestTooManyCallsDisplaceTheQuietest(t *testing.T) {
	var first string
	a := newAnalyzer(func(c *record.Call) error {
		first = cmp.Or(first, c.CallID)
		return nil
	})
	for i := range maxCalls {
		a.newCall(capturetest.Epoch.Add(time.Duration(-i))).callID = fmt.Sprint(i)
	}
	a.newCall(capturetest.Epoch)
	equal(t, "first displaced", first, "18000")
	equal(t, "warnings", a.summary.Warnings(), []string{"calls cut short because more than 20000 ran at once: 2000"})
}

func TestWildTimeOnAHandshakeEndsNoCall(t *testing.T) {
	a := newAnalyzer(discard)
	a.read(udpPacket(0, aliceSIP, bobSIP, message{start: "INVITE", cseq: "1 INVITE"}.bytes()))
	a.read(&capture.Packet{At: capturetest.Epoch.AddDate(24, 0, 0), TCP: true, Opens: true})
	equal(t, "calls running", len(a.calls), 1)
}

func TestCutOffCaptureGivesWhatItHas(t *testing.T) {
	s := &scene{TB: t}
	s.rtp(0, aliceRTP, bobRTP, 0xa, 10)
	file := s.file()
	calls, summary := run(t, file[:len(file)-1])
	expect(t, calls, "capture_end; caller 0xa 9/9")
	equal(t, "warnings", summary.Warnings(), []string{"the capture is cut off; the results stop at frame 9"})
}

func TestRunStops(t *testing.T) {
	s := &scene{TB: t}
	s.rtp(0, aliceRTP, bobRTP, 0xa, 10)
	s.rtp(time.Hour, aliceRTP, bobRTP, 0xa, 10)

	full := errors.New("disk full")
	summary, err := Run(t.Context(), bytes.NewReader(s.file()), func(*record.Call) error { return full })
	if !errors.Is(err, full) || summary.Frames != 11 {
		t.Errorf("when emit fails: %d frames, %v", summary.Frames, err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	summary, err = Run(ctx, bytes.NewReader(s.file()), func(*record.Call) error { cancel(); return nil })
	if !errors.Is(err, context.Canceled) || summary.Frames != 11 {
		t.Errorf("when cancelled: %d frames, %v", summary.Frames, err)
	}
}

// publicCapture analyses a reference capture. The files are not ours to distribute.
func publicCapture(t *testing.T, name string) []*record.Call {
	t.Helper()
	folder := os.Getenv("XRSBC_CAPTURES")
	if _, err := os.Stat(folder); err != nil {
		t.Skip("XRSBC_CAPTURES does not name a folder of reference captures")
	}
	file, err := os.ReadFile(filepath.Join(folder, name+".pcap"))
	if err != nil {
		t.Fatal(err)
	}
	calls, _ := run(t, file)
	return calls
}

// The callee's packets come from a host that its SDP does not name, and go to the address that it does.
func TestPublicCaptureWithMisleadingSDP(t *testing.T) {
	expect(t, publicCapture(t, "dect-dtmf-pt96"),
		"5514@192.168.105.110 rejected by callee (603)",
		"25672@192.168.105.110 capture_end (200); caller 0x9a7b5382 665/667; callee 0x5711bf84 666/666")
}

// TestPublicCaptures holds the figures to those of tshark 4.0 (-z rtp,streams), except where it is wrong.
func TestPublicCaptures(t *testing.T) {
	type figures struct {
		ssrc                      uint32
		codec                     string
		packets, lost, duplicates int64
		jitter                    []float64 // mean and maximum in ms, if known
	}
	for name, streams := range map[string][]figures{
		"sip-rtp-g711": {
			{0x343DA99B, "PCMU", 425, 0, 0, []float64{0.006, 0.010}},
			{0x343FFA34, "PCMA", 414, 0, 0, []float64{0.004, 0.019}},
		},
		"sip-rtp-g722":    {{0x043DAABA, "G722", 425, 0, 0, []float64{0.031, 0.612}}},
		"sip-rtp-g729a":   {{0x044559A1, "G729", 425, 0, 0, []float64{0.085, 0.143}}},
		"sip-rtp-opus":    {{0x043EEE04, "opus", 425, 0, 0, []float64{0.033, 0.072}}},
		"g722-rtcp-sr-rr": {{0x5D931534, "G722", 4414, 0, 0, []float64{0.060, 3.615}}},
		"dect-dtmf-pt96": {
			{0x9A7B5382, "PCMA", 665, 2, 0, []float64{0.010, 0.019}},
			// tshark finds 15.8 ms in the DTMF, though packets are 30 ± 0.07 ms apart.
			{0x5711BF84, "PCMA", 666, 0, 0, []float64{0, 0}},
		},
		"prack-cn-rtcp":     {{0x06C156FD, "PCMA", 201, 0, 0, nil}, {0x44C61AFB, "PCMA", 47, 0, 0, nil}},
		"pcmu_8k_no_jitter": {{0x00DD5028, "PCMU", 2524, 0, 0, []float64{0.800, 11.493}}},
		"sipp-g711a":        {{0xDEE0EE8F, "PCMA", 236, 0, 0, []float64{0.350, 0.829}}},
		"sipp-dtmf-1":       {{0x0E05384E, "", 10, 0, 2, nil}}, // tshark has -2 lost
		"linphone-xr":       {{0xA0A0A0A0, "PCMU", 1372, 27, 0, []float64{0.069, 0.442}}},
	} {
		t.Run(name, func(t *testing.T) {
			var got []record.Stream
			for _, c := range publicCapture(t, name) {
				got = append(got, c.Streams...)
			}
			equal(t, "streams", len(got), len(streams))
			for _, want := range streams {
				i := slices.IndexFunc(got, func(s record.Stream) bool { return s.SSRC == want.ssrc })
				if i < 0 {
					t.Fatalf("no stream %#x", want.ssrc)
				}
				m := got[i].Measured
				equal(t, "packets, lost, duplicates", []int64{m.PacketsReceived + m.PacketsDuplicate, m.PacketsLost, m.PacketsDuplicate},
					[]int64{want.packets, want.lost, want.duplicates})
				equal(t, "codec", strings.ToLower(*cmp.Or(got[i].Codec, new(""))), strings.ToLower(want.codec))
				if j := m.JitterMS; want.jitter != nil && (j == nil || math.Abs(j.Mean-want.jitter[0]) > 0.1 || math.Abs(j.Max-want.jitter[1]) > 0.1) {
					t.Errorf("stream %#x: jitter %+v, want %v", want.ssrc, j, want.jitter)
				}
			}
		})
	}
}

// FuzzPayload puts any bytes into running calls, direct, relayed and without SIP, as a datagram and as a segment.
func FuzzPayload(f *testing.F) {
	seeds := &scene{TB: f}
	seeds.connect(0, "1", sdp(aliceRTP), sdp(bobRTP))
	seeds.rtp(0, aliceRTP, bobRTP, 0xa, 1)
	seeds.reports(0, aliceRTP, bobRTP)
	for _, frame := range seeds.frames {
		f.Add(frame.Data[28:])
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		payload = payload[:min(len(payload), 60000)]
		s := &scene{TB: t}
		s.connect(0, "1", sdp(aliceRTP), sdp(bobRTP))
		s.rtp(200*ms, aliceRTP, bobRTP, 0xa, 3)
		s.udp(second, aliceRTP, bobRTP, payload)
		s.udp(second, bobRTP, aliceRTP, payload)
		s.throughProxy(2*second, "1 INVITE", "", sdp(aliceRTP), sdp(facingBob), sdp(bobRTP), sdp(facingAlice))
		for _, hop := range [][2]string{{aliceRTP, facingAlice}, {facingBob, bobRTP}, {proxySIP, bobSIP}, {"10.0.0.1:2", "10.0.0.2:2"}} {
			s.rtp(3*second, hop[0], hop[1], 0xa, 4)
			s.udp(4*second, hop[0], hop[1], payload)
		}
		s.frames = append(s.frames, capturetest.Frame{After: second, Data: capturetest.TCP(t, aliceSIP, bobSIP, layers.TCP{SYN: true}, payload)})
		calls, _ := s.run()
		if _, err := json.Marshal(calls); err != nil || len(calls) == 0 {
			t.Errorf("%d calls, %v", len(calls), err)
		}
	})
}

func BenchmarkRun(b *testing.B) {
	s := &scene{TB: b}
	for i := range 100 {
		id := fmt.Sprint(i)
		alice, bob := "10.0.0."+id+":4000", "10.0.1."+id+":6000"
		s.connect(0, id, sdp(alice), sdp(bob))
		s.rtp(second, alice, bob, 0xa, 1000)
		s.rtp(second, bob, alice, 0xb, 1000)
	}
	file := s.file()
	b.SetBytes(int64(len(file)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := Run(b.Context(), bytes.NewReader(file), discard); err != nil {
			b.Fatal(err)
		}
	}
}
