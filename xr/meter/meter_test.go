package meter

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"
)

// feeder returns a function that observes the next packet of a G.711 stream
// with some loss and jitter.
func feeder(s *Stream) func() {
	o := Observation{Payload: bytes.Repeat(muLawTone, 20), Size: 160, TTL: 60}
	var n int
	return func() {
		if n++; n%101 == 0 {
			n++
		}
		o.At, o.Sequence, o.Timestamp = epoch.Add(time.Duration(20*n+n%7)*ms), uint16(n), uint32(160*n)
		s.Observe(&o, pcmu)
	}
}

func TestObserveAllocatesNothing(t *testing.T) {
	for _, trace := range []bool{false, true} {
		allocations := func() float64 {
			s := New(Config{})
			s.SetTrace(trace)
			next := feeder(s)
			return testing.AllocsPerRun(1, func() {
				for range 3000 {
					next()
				}
			})
		}
		// A count includes what the runtime allocates meanwhile. The meter's part is the same each time.
		equal(t, "allocations", min(allocations(), allocations(), allocations()), 0)
	}
}

func TestStatsAllocatesNothing(t *testing.T) {
	s := New(Config{})
	next := feeder(s)
	for range 1000 {
		next()
	}
	equal(t, "allocations", testing.AllocsPerRun(10, func() { s.Stats() }), 0)
}

func BenchmarkObserve(b *testing.B) {
	for name, streams := range map[string]int{"1 stream": 1, "4000 streams": 4000} {
		b.Run(name, func(b *testing.B) {
			feeders := make([]func(), streams)
			for i := range feeders {
				feeders[i] = feeder(New(Config{}))
			}
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				feeders[i%streams]()
			}
		})
	}
}

func BenchmarkStats(b *testing.B) {
	s := New(Config{})
	next := feeder(s)
	for range 1000 {
		next()
	}
	b.ReportAllocs()
	for b.Loop() {
		s.Stats()
	}
}

// FuzzObserve feeds the meter any stream at all, six bytes to a packet, and
// requires its figures to agree with one another.
func FuzzObserve(f *testing.F) {
	for seed := range uint64(20) {
		r := rand.New(rand.NewPCG(seed, 1))
		script := make([]byte, 6*400)
		for i := range script {
			if r.Uint64N(2+2*seed) == 0 {
				script[i] = byte(r.Uint32())
			}
		}
		f.Add(script)
	}
	formats := []Format{pcmu, opus, event, noise, {}, {Name: "VP8", ClockRate: 90000, Video: true}, {ClockRate: 1}}
	// spread gives small values of either sign, and some huge ones.
	spread := func(b byte) int64 { return int64(int8(b<<3)>>3) << (b >> 5 * 3) }
	f.Fuzz(func(t *testing.T, script []byte) {
		s, o := New(Config{}), Observation{At: epoch}
		var packets int64
		for ; len(script) >= 6; script = script[6:] {
			o.At = o.At.Add(time.Duration(20+spread(script[0])) * ms)
			o.Sequence += uint16(1 + spread(script[1]))
			o.Timestamp += uint32(160 + 160*spread(script[2]))
			o.Missed = uint32(max(0, spread(script[3])))
			o.Payload, o.Marker = script, script[4]&0x80 != 0
			s.SetTrace(script[5] != 1)
			s.Observe(&o, formats[int(binary.BigEndian.Uint16(script[4:]))%len(formats)])
			packets++
			if script[5]&7 == 2 {
				v := s.NextInterval(o.At)
				between(t, "range", v.Expected, 0, maxIntervalRange)
				between(t, "lost in the interval", v.Lost, 0, v.Expected)
			}
		}
		checkConsistent(t, s, packets)
	})
}

func checkConsistent(t *testing.T, s *Stream, packets int64) {
	t.Helper()
	got := s.Stats()
	equal(t, "packets", got.Received+got.Duplicates+got.Stray, packets)
	between(t, "lost", got.Lost, 0, got.Expected)
	between(t, "discarded", got.Discarded(), 0, got.Received)
	between(t, "nominal delay", got.Buffer.Nominal, 40*ms, 200*ms)
	for _, b := range []Bursts{got.Bursts, got.LossBursts, got.DiscardBursts} {
		between(t, "bad in bursts", b.Bad, 2*b.Count, b.Expected)
		between(t, "bad in gaps", b.GapBad, 0, b.GapExpected)
		between(t, "bursts' duration", b.Duration, 0, b.Duration+b.GapDuration)
	}
	var sums [3]int64
	for _, slice := range s.Timeline() {
		sums = [3]int64{sums[0] + slice.Expected, sums[1] + slice.Lost, sums[2] + slice.Discarded}
	}
	equal(t, "timeline's totals", sums, [3]int64{got.Expected, got.Lost, got.Discarded()})
}
