package xr

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	ms     = time.Millisecond
	plenty = 1 << 16 // of room
)

var (
	start = time.Unix(1_700_000_000, 0)
	pcmu  = meter.Format{Name: "PCMU", ClockRate: 8000}
)

// ask turns tokens, as written in SDP, into requests.
func ask(tokens ...string) (requests []Request) {
	for _, token := range tokens {
		end := strings.IndexAny(token+"=", "=,")
		requests = append(requests, Request{token[:end], strings.TrimLeft(token[end:], "=,")})
	}
	return requests
}

// everything asks for each token that can be made.
func everything() []Request {
	requests := ask("mos-metric=calg:1=G107")
	for n := range 256 {
		if token := Type(n).Token(); Makes(token) {
			requests = append(requests, Request{Token: token})
		}
	}
	return requests
}

func ofType(blocks []Block, t Type) []Block {
	return slices.DeleteFunc(slices.Clone(blocks), func(b Block) bool { return b.Type() != t })
}

// wantBytes checks the blocks of the type that want starts with.
func wantBytes(t *testing.T, m *Measurement, token, want string) {
	t.Helper()
	w := unhex(want)
	if got := join(ofType(Make(m, ask(token), plenty), w.Type())); !bytes.Equal(got, w) {
		t.Errorf("%s:\n got %x\nwant %x", token, got, []byte(w))
	}
}

// sample is a measurement in which every figure is known, and differs from its neighbours.
func sample() *Measurement {
	return &Measurement{
		SSRC: testSSRC,
		At:   start.Add(20500 * ms),
		Stats: meter.Stats{
			Expected: 1024, Lost: 42, Duplicates: 7,
			FirstArrival: start, LastArrival: start.Add(20 * time.Second), FirstSequence: 0xfe00,
			Format: pcmu, PayloadType: 8, Timed: true, Gmin: 16,
			DiscardedEarly: meter.Discards{Packets: 3, Bytes: 480},
			DiscardedLate:  meter.Discards{Packets: 17, Bytes: 2720},
			Buffer:         meter.Buffer{JitterBuffer: meter.JitterBuffer{Adaptive: true, Nominal: 50 * ms, Maximum: 200 * ms}},
			Bursts: meter.Bursts{
				Count: 4, Gaps: 5, Bad: 48, Expected: 96, GapBad: 14, GapExpected: 928,
				Duration: 1920 * ms, GapDuration: 18560 * ms,
			},
			// Bursts of 200, 400 and 600 ms.
			LossBursts: meter.Bursts{
				Count: 3, Bad: 36, Expected: 60, GapBad: 6, GapExpected: 964, Duration: 1200 * ms, SquaresMS: 560_000,
			},
			DiscardBursts: meter.Bursts{Count: 2, Bad: 12, Expected: 32, GapBad: 8, GapExpected: 992, Duration: 640 * ms},
			Signal:        meter.Level{DBm0: -19.6, Known: true},
			Noise:         meter.Level{DBm0: -60.2, Known: true},
		},
		Interval: meter.Interval{
			Duration: 5 * time.Second, First: 0x10105, FirstReceived: 0x10106, Last: 0x101ff,
			Lost: 9, Duplicates: 2, ClockRate: 8000,
			Differences:   meter.Summary{Samples: 240, Min: 0.001, Max: 0.010, Mean: 0.00247, Deviation: 0.0005},
			TTL:           meter.Summary{Samples: 244, Min: 60, Max: 64, Mean: 61.5, Deviation: 1.2},
			PDV:           meter.PDV{Samples: 241, Mean: 1500 * time.Microsecond, Peak: 50 * ms},
			LowestNominal: 40 * ms, HighestNominal: 60 * ms,
		},
		RoundTrip:      &RoundTrip{Latest: 300 * ms, Min: 125 * ms, Mean: 250 * ms, Max: 500 * ms},
		EndSystemDelay: 125 * ms,
		Listening:      &emodel.Rating{R: 80, MOS: 4.024},
		Conversational: &emodel.Rating{R: 70, MOS: 3.597},
		External:       &emodel.Rating{R: 89.56, MOS: 4.328},
		SyncDelay:      new(2500 * ms),
		SyncOffset:     new(-250 * ms),
	}
}

func TestMakeMatchesTheLayouts(t *testing.T) {
	for _, tc := range [][2]string{
		{"stat-summary", "06 e8 0009 0a0b0c0d 0105 0200 00000009 00000002 00000008 00000050 00000014 00000004 3c 40 3e 01"},
		{"stat-summary=loss,jitt", "06 a0 0009 0a0b0c0d 0105 0200 00000009 00000000 00000008 00000050 00000014 00000004 00000000"},
		{"stat-summary=dup,HL", "06 48 0009 0a0b0c0d 0105 0200 00000000 00000002 00000000 00000000 00000000 00000000 3c 40 3e 01"},
		{"voip-metrics", "07 00 0008 0a0b0c0d 0a 05 80 03 01e0 0e80 012c 007d ec c4 7f 10 46 5a 28 24 30 00 0032 00c8 00c8"},
		{"delay", "0e 00 0007 0a0b0c0d 0000 fe00 00010106 000101ff 00050000 0000001480000000"},
		{"pkt-dly-var", "0f 84 0004 0a0b0c0d 0320 6400 0000 6400 0018 0000"},
		{"pkt-dly-var,pdv=0", "0f 80 0004 0a0b0c0d 7fff ffff 7fff ffff 7fff 0000"},
		{"pkt-dly-var,pdv=1,npc=100.0,ppc=100.0", "0f 84 0004 0a0b0c0d 0320 6400 0000 6400 0018 0000"},
		{"pkt-dly-var,npc=95.0,ppc=95.0", "0f 84 0004 0a0b0c0d 7fff ffff 7fff ffff 0018 0000"}, // needs the trace
		{"delay", "10 c0 0006 0a0b0c0d 00004000 00002000 00008000 0000000020000000"},
		{"burst-gap-loss-stat", "11 c0 0003 0a0b0c0d 4ccc 00cb 0190 9c40"},
		{"burst-gap-discard-stat", "12 c0 0002 0a0b0c0d 3000 0108"},
		{"burst-gap-loss", "14 c0 0005 0a0b0c0d 10 0004b0 000024 00003c 003 000088b80"},
		{"burst-gap-discard", "15 c0 0003 0a0b0c0d 10 00000c 000020 00"},
		{"de-jitter-buffer", "17 60 0003 0a0b0c0d 0032 00c8 003c 0028"},
		{"pkt-discard-count", "18 c0 0002 0a0b0c0d 00000007  18 d0 0002 0a0b0c0d 00000003  18 e0 0002 0a0b0c0d 00000011"},
		{"burst-gap-discard-stat", "18 d0 0002 0a0b0c0d 00000003  18 e0 0002 0a0b0c0d 00000011"},
		{"discard-bytes", "1a e0 0002 0a0b0c0d 000001e0  1a c0 0002 0a0b0c0d 00000aa0"},
		{"rtp-flow-init-syn-delay", "1b 00 0002 0a0b0c0d 00028000"},
		{"rtp-flow-syn-offset", "1c 40 0003 0a0b0c0d ffffffffc0000000"},
		{"mos-metric=calg:1=G107", "1d c0 0002 0a0b0c0d 0088 0732"},
		{"mos-metric=calg:1=P863,calg:2/recvonly=G107_1 mosref=m,calg:255=G107 mosref=l", "1d c0 0003 0a0b0c0d 0108 ffff 7f88 0732"},
		{"ind-burst-gap-discard", "23 c0 0005 0a0b0c0d 10 000280 00000c 0002 000020 0000001b"},
	} {
		wantBytes(t, sample(), tc[0], tc[1])
	}
}

func TestMakeFromAStreamWithoutPackets(t *testing.T) {
	stream := meter.New(meter.Config{})
	m := &Measurement{SSRC: testSSRC, At: start, Stats: stream.Stats(), Interval: stream.NextInterval(start)}
	for _, tc := range [][2]string{
		{"stat-summary", ""},
		{"voip-metrics", "07 00 0008 0a0b0c0d 00 00 00 00 0000 0000 0000 0000 7f 7f 7f 10 7f 7f 7f 7f 00 00 0000 0000 0000"},
		{"pkt-dly-var", "0f 84 0004 0a0b0c0d 7fff ffff 7fff ffff 7fff 0000"},
		{"delay", "10 c0 0006 0a0b0c0d ffffffff ffffffff ffffffff ffffffffffffffff"},
		{"burst-gap-loss-stat", "11 c0 0003 0a0b0c0d ffff ffff ffff ffff"},
		{"burst-gap-discard-stat", "12 c0 0002 0a0b0c0d ffff ffff"},
		{"burst-gap-loss", "14 c0 0005 0a0b0c0d 10 ffffff 000000 000000 000 fffffffff"},
		{"burst-gap-discard", "15 c0 0003 0a0b0c0d 10 ffffff ffffff 00"},
		{"pkt-discard-count", "18 c0 0002 0a0b0c0d 00000000  18 d0 0002 0a0b0c0d ffffffff  18 e0 0002 0a0b0c0d ffffffff"},
		{"rtp-flow-init-syn-delay", "1b 00 0002 0a0b0c0d ffffffff"},
		{"rtp-flow-syn-offset", "1c 40 0003 0a0b0c0d ffffffffffffffff"},
		{"mos-metric=calg:1=G107", "1d c0 0002 0a0b0c0d 0080 ffff"},
		{"ind-burst-gap-discard", "23 c0 0005 0a0b0c0d 10 ffffff ffffff ffff ffffff ffffffff"},
	} {
		wantBytes(t, m, tc[0], tc[1])
	}
}

func TestMakeAtTheEdges(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*Measurement)
		token  string
		want   values
	}{
		"no round trip": {
			func(m *Measurement) { m.RoundTrip, m.Conversational = nil, nil }, "voip-metrics",
			values{"round_trip_ms": nil, "r_factor": nil, "mos_cq": nil, "mos_lq": 4.0},
		},
		"a tiny round trip is still known": {
			func(m *Measurement) { m.RoundTrip = &RoundTrip{} }, "voip-metrics", values{"round_trip_ms": 1},
		},
		"onward loss": {
			func(m *Measurement) { m.OnwardLost = 86 }, "voip-metrics", values{"loss_rate_percent": 12.5},
		},
		"total loss": {
			func(m *Measurement) { m.OnwardLost = 5000 }, "voip-metrics", values{"loss_rate_percent": 99.61},
		},
		"long gaps and silence": {
			func(m *Measurement) { m.Stats.Bursts.GapDuration, m.Stats.Noise.DBm0 = time.Hour, -200 }, "voip-metrics",
			values{"gap_duration_ms": 65535, "noise_level_dbm0": -128},
		},
		"wideband R is scaled": {
			func(m *Measurement) { m.Conversational = &emodel.Rating{R: 104.22, MOS: 4.054, Wideband: true} }, "voip-metrics",
			values{"r_factor": 81, "mos_cq": 4.1},
		},
		"IPv6": {
			func(m *Measurement) { m.Stats.IPv6 = true }, "stat-summary=TTL", values{"ttl_kind": "hop_limit", "ttl_max": 64},
		},
		"fixed buffer": {
			func(m *Measurement) { m.Stats.Buffer.Adaptive = false }, "de-jitter-buffer",
			values{"adaptive": false, "nominal_ms": 50, "high_water_ms": 200, "low_water_ms": 200},
		},
		"no clock rate": {
			func(m *Measurement) { m.Stats.Timed = false }, "de-jitter-buffer", values{"nominal_ms": nil, "high_water_ms": nil},
		},
		"one burst has no variance": {
			func(m *Measurement) { m.Stats.LossBursts.Count = 1 }, "burst-gap-loss-stat",
			values{"burst_duration_mean_ms": 1200, "burst_duration_variance_ms2": nil},
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := sample()
			tc.change(m)
			blocks := Make(m, ask(tc.token), plenty)
			wantValues(t, blocks[len(blocks)-1].Values(8000), tc.want)
		})
	}
}

func TestMakeOverRange(t *testing.T) {
	m := sample()
	m.Stats.LossBursts = meter.Bursts{Count: 1 << 12, Bad: 1 << 24, Expected: 1<<24 - 1, Duration: 5 * time.Hour, SquaresMS: 1 << 40}
	m.Interval.PDV.Peak = 3 * time.Second
	wantBytes(t, m, "burst-gap-loss", "14 c0 0005 0a0b0c0d 10 fffffe fffffe fffffe ffe ffffffffe")
	wantBytes(t, m, "pkt-dly-var,nthr=3000.0,ppc=100.0", "0f 84 0004 0a0b0c0d 7ffe 6400 8000 6400 0018 0000")
}

func TestMakeForVideo(t *testing.T) {
	m := sample()
	m.Stats.Format = meter.Format{Name: "VP8", ClockRate: 90000, Video: true}
	requests := ask("voip-metrics", "mos-metric=calg:1=G107", "frame-impairment-stat")
	if got := Make(m, requests, plenty); len(got) > 0 {
		t.Errorf("video whose frames cannot be read got types %v", typesOf(got))
	}
	m.Interval.Frames = meter.Frames{
		Known: true, Key: meter.FrameCounts{PartlyLost: 5},
		Derived: meter.FrameCounts{Discarded: 1, Duplicated: 2, WhollyLost: 3, PartlyLost: 4},
	}
	wantBytes(t, m, "frame-impairment-stat", `
		13 00 0006 0a0b0c0d 0105 0200 00000000 00000000 00000000 00000005
		13 80 0006 0a0b0c0d 0105 0200 00000001 00000002 00000003 00000004`)
}

func TestMakeChoosesBlocks(t *testing.T) {
	for _, tc := range []struct {
		tokens string
		room   int
		want   []Type
	}{
		{"rcvr-rtt=all conc-sec x-vendor frame-impairment-stat", plenty, nil},
		{"pkt-loss-rle pkt-rcpt-times discard-rle", plenty, nil}, // there is no trace
		{"mos-metric", plenty, nil},
		{"mos-metric=calg:0=G107,calg:4096=G107,calg:1/sendonly=G107,calg:2/inactive=G107,calg:3=G1077", plenty, nil},
		{"voip-metrics voip-metrics stat-summary", plenty, []Type{6, 7}},
		{"discard-bytes delay burst-gap-loss", plenty, []Type{14, 16, 20, 26, 26}},
		{"burst-gap-discard-stat pkt-discard-count", plenty, []Type{14, 18, 24, 24, 24}},
		{"pkt-discard-count burst-gap-discard-stat", plenty, []Type{14, 18, 24, 24, 24}},
		{"voip-metrics stat-summary", 75, []Type{7}},
		{"delay voip-metrics", 60, []Type{14, 16}},
		{"delay voip-metrics", 59, []Type{7}},
		{"burst-gap-discard-stat", 67, nil},
		{"voip-metrics", -1, nil},
	} {
		t.Run(fmt.Sprint(tc.tokens, " in ", tc.room), func(t *testing.T) {
			if got := typesOf(Make(sample(), ask(strings.Fields(tc.tokens)...), tc.room)); !slices.Equal(got, tc.want) {
				t.Errorf("made %v, want %v", got, tc.want)
			}
		})
	}
}

func TestNeedsTrace(t *testing.T) {
	for n := range 256 {
		want := slices.Contains([]int{1, 2, 3, 15, 25}, n)
		if token := Type(n).Token(); NeedsTrace(token) != want {
			t.Errorf("NeedsTrace(%q) = %t", token, !want)
		}
	}
}

func FuzzMake(f *testing.F) {
	for _, args := range []string{"", "16", "-1", "loss,TTL", "pdv=1,nthr=0.0,ppc=95.0", "npc=0,pthr=inf", "calg:1/recvonly=G107 mosref=l"} {
		f.Add(args, 1200)
	}
	m := measure(1)
	f.Fuzz(func(t *testing.T, args string, room int) {
		requests := everything()
		for i := range requests {
			requests[i].Args = args
		}
		wantSound(t, Make(m, requests, room), room)
	})
}

// wantSound checks that blocks fit, and that a receiver would use every one.
func wantSound(t *testing.T, blocks []Block, room int) {
	t.Helper()
	body := join(blocks)
	received, malformed := Split(body)
	if len(body) > max(room, 0) || malformed > 0 || len(Usable(received, false)) != len(blocks) {
		t.Fatalf("room %d: made %d bytes, %d blocks malformed, types %v, usable %v",
			room, len(body), malformed, typesOf(blocks), typesOf(Usable(received, false)))
	}
}
