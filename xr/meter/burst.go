package meter

import "time"

// Bursts divides a stream into bursts and gaps (RFC 3611 §4.7.2). A burst runs
// from one bad packet to another, with fewer than Gmin good ones in a row
// anywhere between. The rest is gaps. Durations need Stats.Timed.
type Bursts struct {
	// Count and Gaps are the numbers of bursts and of gaps.
	Count, Gaps int64
	// Bad and Expected count the packets inside bursts.
	Bad, Expected int64
	// GapBad and GapExpected count the packets inside gaps.
	GapBad, GapExpected int64
	// Duration and GapDuration are totals.
	Duration, GapDuration time.Duration
	// SquaresMS is the sum of the squares of the bursts' durations, in ms².
	SquaresMS float64
}

// DensityPercent returns the share of bad packets in bursts; 0 without bursts.
func (b Bursts) DensityPercent() float64 { return percent(b.Bad, b.Expected) }

// GapDensityPercent returns the share of bad packets in gaps; 0 without gaps.
func (b Bursts) GapDensityPercent() float64 { return percent(b.GapBad, b.GapExpected) }

// MeanDuration returns the mean length of a burst; 0 without bursts.
func (b Bursts) MeanDuration() time.Duration { return b.Duration / time.Duration(max(1, b.Count)) }

// MeanGapDuration returns the mean length of a gap; 0 without gaps.
func (b Bursts) MeanGapDuration() time.Duration {
	return b.GapDuration / time.Duration(max(1, b.Gaps))
}

// run is a stretch of consecutive packets, in media time.
type run struct {
	packets    int64
	start, end time.Duration
}

// bursts finds the bursts of one kind of bad packet.
type bursts struct {
	// good and silent count packets, and packet times of silence, since the
	// last bad packet.
	good, silent int64
	// open runs from the first to the last bad packet of a possible burst.
	open    run
	openBad int64
	// leads is true if the stream begins with open.
	leads bool

	count, gapsBefore, bad, expected int64
	duration                         time.Duration
	squaresMS                        float64
}

func (b *bursts) addBad(r run, gmin int64) {
	if b.openBad > 0 && b.good+b.silent < gmin {
		b.open.packets += b.good + r.packets
		b.open.end = r.end
	} else {
		b.close()
		b.leads = b.openBad == 0 && b.good == 0
		b.open, b.openBad = r, 0
	}
	b.openBad += r.packets
	b.good, b.silent = 0, 0
}

// close books the open burst. A lone bad packet is none: it belongs to a gap.
func (b *bursts) close() {
	if b.openBad < 2 {
		return
	}
	b.count++
	if !b.leads {
		b.gapsBefore++
	}
	b.bad += b.openBad
	b.expected += b.open.packets
	length := b.open.end - b.open.start
	b.duration += length
	ms := float64(length) / float64(time.Millisecond)
	b.squaresMS += ms * ms
}

// result ends a stream of the given totals.
func (b *bursts) result(expected, bad int64, length time.Duration) Bursts {
	b.close()
	gaps := b.gapsBefore
	if b.good > 0 || b.openBad == 1 {
		gaps++
	}
	return Bursts{
		Count: b.count, Gaps: gaps,
		Bad: b.bad, Expected: b.expected,
		GapBad: bad - b.bad, GapExpected: expected - b.expected,
		Duration: b.duration, GapDuration: max(0, length-b.duration),
		SquaresMS: b.squaresMS,
	}
}
