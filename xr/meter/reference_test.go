package meter

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// arrival is a packet as only a test knows it: by its place in the stream.
type arrival struct {
	index   int
	transit time.Duration
}

func (a arrival) at() time.Duration { return time.Duration(a.index)*20*ms + a.transit }

// randomPath returns what arrives of a stream of 20 ms packets. The first and
// most others are on time, so that RFC 7005's buffer is the one emulated.
func randomPath(r *rand.Rand) []arrival {
	startBurst, endBurst := r.Float64()*0.08, 0.3+r.Float64()*0.7
	delayed, repeated := r.Float64()*0.1, r.Float64()*0.05
	lateBy := func() time.Duration { return time.Duration(r.Int64N(int64(240 * ms))) }
	path := []arrival{{0, 0}, {1, 0}, {2, 0}}
	losing := false
	for i, n := 3, r.IntN(1500); i < n; i++ {
		if r.IntN(1000) == 0 {
			i += r.IntN(400)
		}
		if losing = losing && r.Float64() > endBurst || r.Float64() < startBurst; losing {
			continue
		}
		a := arrival{index: i}
		if r.Float64() < delayed {
			a.transit = lateBy()
		}
		path = append(path, a)
		for r.Float64() < repeated {
			path = append(path, arrival{i, a.transit + lateBy()})
		}
	}
	slices.SortStableFunc(path, func(a, b arrival) int { return int(a.at() - b.at()) })
	return path
}

// reference works the figures out from a whole trace, by their definitions.
type reference struct {
	tally
	// fates has a symbol of RFC 3611 §4.7.2 for each packet.
	fates                   []byte
	jitter, mean, max, sumD float64
}

func newReference(path []arrival) reference {
	var r reference
	var previous arrival
	for _, a := range path {
		for len(r.fates) <= a.index {
			r.fates = append(r.fates, '0')
		}
		if r.fates[a.index] != '0' {
			r.Duplicates++
			continue
		}
		r.fates[a.index] = '1'
		if a.transit > 40*ms {
			r.fates[a.index] = 'X'
			r.Late++
		}
		if a.index < len(r.fates)-1 {
			r.Reordered++
		}
		r.Received++
		d := math.Abs((a.transit - previous.transit).Seconds())
		r.sumD += d
		r.jitter += (d - r.jitter) / 16
		r.mean, r.max = r.mean+r.jitter, max(r.max, r.jitter)
		previous = a
	}
	r.mean /= float64(max(1, r.Received-1))
	r.Lost = int64(len(r.fates)) - r.Received
	return r
}

// bursts marks every stretch between two bad packets that are close enough.
func (r reference) bursts(gmin int, bad ...byte) Bursts {
	burstOf := make([]int, len(r.fates)) // 0 in a gap
	lengths := map[int]int{}
	previous := -1
	for i, fate := range r.fates {
		if !slices.Contains(bad, fate) {
			continue
		}
		if previous >= 0 && i-previous-1 < gmin {
			if burstOf[previous] == 0 {
				burstOf[previous] = i
			}
			for j := previous; j <= i; j++ {
				burstOf[j] = burstOf[previous]
			}
		}
		previous = i
	}
	var b Bursts
	for i, burst := range burstOf {
		expected, spoilt, duration := &b.GapExpected, &b.GapBad, &b.GapDuration
		if burst != 0 {
			expected, spoilt, duration = &b.Expected, &b.Bad, &b.Duration
			lengths[burst] += 20
		} else if i == 0 || burstOf[i-1] != 0 {
			b.Gaps++
		}
		*expected++
		*duration += 20 * ms
		if slices.Contains(bad, r.fates[i]) {
			*spoilt++
		}
	}
	for _, length := range lengths {
		b.Count++
		b.SquaresMS += float64(length * length)
	}
	return b
}

func (r reference) burstRatio() float64 {
	var starts, bad float64
	for i, fate := range r.fates {
		if fate != '1' {
			bad++
			if r.fates[i-1] == '1' {
				starts++
			}
		}
	}
	if bad == 0 {
		return 1
	}
	p, q := starts/(float64(len(r.fates))-bad), starts/bad
	return 1 / (p + q)
}

func (r reference) check(t *testing.T, s *Stream, gmin int) {
	t.Helper()
	got := s.Stats()
	checkTally(t, got, r.tally)
	equal(t, "bursts", got.Bursts, r.bursts(gmin, '0', 'X'))
	equal(t, "loss bursts", got.LossBursts, r.bursts(gmin, '0'))
	equal(t, "discard bursts", got.DiscardBursts, r.bursts(gmin, 'X'))
	near(t, "burst ratio", got.BurstRatio, r.burstRatio())
	near(t, "sum of |D|", got.Differences.Mean*float64(got.Differences.Samples), r.sumD)
	between(t, "jitter", got.Jitter.Current.Seconds(), r.jitter-2e-9, r.jitter+2e-9)
	between(t, "mean jitter", got.Jitter.Mean.Seconds(), r.mean-2e-9, r.mean+2e-9)
	between(t, "highest jitter", got.Jitter.Max.Seconds(), r.max-2e-9, r.max+2e-9)

	half := len(r.fates) / 2
	expected, lost, _ := s.LostThrough(uint16(int(got.FirstSequence) + half))
	equal(t, "first half", [2]int{int(expected), int(lost)}, [2]int{half + 1, bytes.Count(r.fates[:half+1], []byte("0"))})

	timeline := s.Timeline()
	for i, fates := range slices.Collect(slices.Chunk(r.fates, 250)) {
		count := map[byte]int64{}
		for _, fate := range fates {
			count[fate]++
		}
		slice := timeline[i]
		equal(t, "slice", [3]int64{slice.Expected, slice.Lost, slice.Discarded}, [3]int64{int64(len(fates)), count['0'], count['X']})
	}
}

// checkInterval requires v to cover the packets from first on.
func (r reference) checkInterval(t *testing.T, v Interval, first int) {
	t.Helper()
	var lost int64
	equal(t, "interval", v.Expected, int64(len(r.fates)-first))
	for i, fate := range slices.Backward(r.fates[first:]) {
		if fate == '0' {
			lost++
		}
		if i -= int(v.Expected) - len(v.Packets); i >= 0 {
			p := v.Packets[i]
			equal(t, "received and late", [2]bool{p.Received, p.Late}, [2]bool{fate != '0', fate == 'X'})
		}
	}
	equal(t, "lost in the interval", v.Lost, lost)
	equal(t, "traced", len(v.Packets), min(int(v.Expected), audioTracePackets))
}

func TestMatchesReferenceModel(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := rand.New(rand.NewPCG(seed, 0))
			cfg := Config{Gmin: 1 + r.IntN(32), JitterBuffer: fixed.JitterBuffer}
			seq, timestamp := 65535-r.IntN(1000), math.MaxUint32-r.Uint32N(160000)
			path := randomPath(r)
			read, unread := New(cfg), New(cfg)
			read.SetTrace(true)
			reported := 0
			for i, a := range path {
				o := Observation{At: epoch.Add(a.at()), Sequence: uint16(seq + a.index), Timestamp: timestamp + uint32(160*a.index)}
				read.Observe(&o, pcmu)
				unread.Observe(&o, pcmu)
				if i == len(path)-1 || i > 2 && r.IntN(200) == 0 {
					want := newReference(path[:i+1])
					want.check(t, read, cfg.Gmin)
					want.checkInterval(t, read.NextInterval(o.At), reported)
					reported = len(want.fates)
				}
			}
			if diff := cmp.Diff(unread.Stats(), read.Stats()); diff != "" {
				t.Errorf("reading changed the result:\n%s", diff)
			}
		})
	}
}
