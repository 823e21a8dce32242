package quality

import (
	"math"
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// likelyBursts is how bad packets that are known only by their number would fall
// into bursts (RFC 3611 §4.7.2), were each report's scattered at random over the
// packets that it covers. Its figures are expected values, and so not whole.
type likelyBursts struct {
	count float64
	// bad and packets are those inside bursts.
	bad, packets float64
}

func (b *likelyBursts) add(bad, packets int64, gmin int) {
	if bad < 2 || packets < bad {
		return
	}
	// p is the chance that a packet after a bad one is bad too.
	n, p := float64(bad), float64(bad-1)/float64(packets-1)
	// apart is the chance that Gmin good packets follow a bad one.
	apart := math.Pow(1-p, float64(gmin))
	inBursts := n * (1 - apart*apart)
	// The runs of good packets that are too short to end a burst, summed.
	between := n * ((1-p)*(1-apart)/p - float64(gmin)*apart)
	b.count += max(n*apart*(1-apart), 1-apart)
	b.bad += inBursts
	b.packets += min(inBursts+between, float64(packets))
}

// overlay returns measured bursts with more bad packets, which fall as b says.
func (b likelyBursts) overlay(m meter.Bursts, bad int64) meter.Bursts {
	total := m.Expected + m.GapExpected
	bad = min(bad, total-m.Bad-m.GapBad)
	if bad <= 0 {
		return m
	}
	round := func(x float64) int64 { return int64(math.Round(x)) }
	allBad, length := m.Bad+m.GapBad+bad, m.Duration+m.GapDuration

	// A share of the gaps turns into bursts, and takes its bad packets along.
	var share, inBursts float64
	if b.bad >= 2 {
		share, inBursts = min(b.packets/float64(total), 1), min(b.bad, float64(bad))
	}
	inOldBursts := (float64(bad) - inBursts) * float64(m.Expected) / float64(total)
	m.Bad += round(share*float64(m.GapBad) + inBursts + inOldBursts)
	m.Expected = max(m.Expected+round(share*float64(m.GapExpected)), m.Bad)
	m.GapExpected = total - m.Expected
	if m.GapBad = allBad - m.Bad; m.GapBad > m.GapExpected {
		m.Bad, m.GapBad = allBad-m.GapExpected, m.GapExpected
	}
	if added := time.Duration(share * float64(m.GapDuration)); share > 0 {
		count := max(round(b.count), 1)
		m.Count, m.Gaps = m.Count+count, m.Gaps+count
		m.Duration, m.GapDuration = m.Duration+added, length-m.Duration-added
		m.SquaresMS += milliseconds(added) * milliseconds(added) / float64(count)
	}
	return m
}
