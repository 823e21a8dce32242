package xr

import (
	"math"
	"slices"
	"testing"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// withTrace returns a measurement of n packets from first on, 20 ms apart, all
// received but for the lost ones.
func withTrace(first uint32, n int, lost ...uint32) *Measurement {
	m := sample()
	m.Interval.First, m.Interval.Last = first, first+uint32(n)-1
	for i := range uint32(n) {
		m.Interval.Packets = append(m.Interval.Packets, meter.Packet{Received: !slices.Contains(lost, first+i), Receipt: 160 * i})
	}
	return m
}

// The example of RFC 3611 §4.1.
func TestLossRLECheckValues(t *testing.T) {
	wantBytes(t, withTrace(13821, 45, 13842, 13844), "pkt-loss-rle", "01 00 0004 0a0b0c0d 35fd 362a 4015 afff 4009 0000")

	// Make would thin this one no further than it must, so the thinning is done here.
	m := withTrace(13821, 45, 13842, 13844, 13864)
	var packets []traced
	for seq := uint32(13824); seq < 13866; seq += 4 {
		packets = append(packets, traced{m.Interval.Packets[seq-13821], seq})
	}
	b := order{Measurement: m, typ: 1, kind: &lossRLE}.rleBlock(packets, func(p traced) bool { return p.Received })
	if got, want := b[8:], unhex("35fd 362a fde0 0000"); !slices.Equal(got, want) {
		t.Errorf("thinned by 4: got %x, want %x", got, want)
	}
	wantBytes(t, m, "pkt-loss-rle=16", "01 01 0003 0a0b0c0d 35fd 362a ffe7 fe00")
}

func TestPerPacketLayouts(t *testing.T) {
	m := withTrace(65534, 6, 65536, 65537)
	p := m.Interval.Packets
	p[0].Duplicate, p[1].Early, p[3].Unobserved, p[5].Late = true, true, true, true
	wantBytes(t, m, "pkt-loss-rle", "01 00 0003 0a0b0c0d fffe 0004 ee00 0000")
	wantBytes(t, m, "pkt-dup-rle", "02 00 0003 0a0b0c0d fffe 0004 be00 0000")
	wantBytes(t, m, "pkt-rcpt-times", `
		03 00 0004 0a0b0c0d fffe 0000 00000000 000000a0
		03 00 0004 0a0b0c0d 0002 0004 00000280 00000320`)
	wantBytes(t, m, "pkt-rcpt-times=16", `
		03 01 0003 0a0b0c0d fffe ffff 00000000
		03 01 0003 0a0b0c0d 0002 0003 00000280`)
	wantBytes(t, m, "discard-rle", `
		19 10 0003 0a0b0c0d fffe 0004 a000 0000
		19 00 0003 0a0b0c0d fffe 0004 8200 0000`)
}

func TestLongRunsAreSplit(t *testing.T) {
	wantBytes(t, withTrace(0, 16383+5), "pkt-loss-rle", "01 00 0003 0a0b0c0d 0000 4004 7fff 4005")
}

func TestATraceOfPartOfTheInterval(t *testing.T) {
	m := withTrace(100, 20)
	m.Interval.First = 7
	wantBytes(t, m, "pkt-loss-rle", "01 00 0003 0a0b0c0d 0064 0078 4014 0000")
}

func TestThinningToTheRoomLeft(t *testing.T) {
	// The receipt times of 256 packets take 12 + 1024 bytes, the loss RLE 16 and block 7 36.
	requests := ask("pkt-rcpt-times", "pkt-loss-rle", "voip-metrics")
	for room, want := range map[int]int{1088: 0, 1087: 1, 576: 1, 575: 2, 68: 8} {
		blocks := Make(withTrace(0, 256), requests, room)
		if got := typesOf(blocks); !slices.Equal(got, []Type{1, 3, 7}) {
			t.Fatalf("room %d: made %v", room, got)
		}
		wantValues(t, blocks[0].Values(0), values{"thinning": 0})
		wantValues(t, blocks[1].Values(0), values{"thinning": want, "packets_reported": 256 >> want})
	}
	if got := typesOf(Make(withTrace(0, 256), requests, 51)); !slices.Equal(got, []Type{7}) {
		t.Errorf("with room for block 7 alone, made %v", got)
	}
	if got := Make(withTrace(0, 256), ask("pkt-loss-rle=15"), plenty); got != nil {
		t.Errorf("no block is as small as 15 bytes, but made %x", got)
	}
}

func TestMakeWithoutAClockRate(t *testing.T) {
	m := withTrace(0, 20)
	m.Stats.Timed, m.Interval.ClockRate = false, 0
	blocks := Make(m, ask("pkt-loss-rle", "pkt-rcpt-times", "stat-summary", "discard-rle", "discard-bytes"), plenty)
	if got := typesOf(blocks); !slices.Equal(got, []Type{1, 6}) {
		t.Fatalf("made %v, want only the blocks that need no clock", got)
	}
	wantValues(t, blocks[1].Values(8000), values{"packets_lost": 9, "jitter_max_ms": nil})
}

func TestDelayVariationAcrossATransitWrap(t *testing.T) {
	m := sample()
	for _, transit := range []int32{math.MaxInt32 - 999, math.MinInt32, math.MinInt32 + 1000, math.MinInt32 + 2000} {
		m.Interval.Packets = append(m.Interval.Packets, meter.Packet{Received: true, Timed: true, TransitMicros: transit})
	}
	wantValues(t, Make(m, ask("pkt-dly-var,nthr=0.0,ppc=75.0"), plenty)[1].Values(0), values{"positive_threshold_ms": 2.0})
}
