package quality

import "time"

// lossPattern is how a stream's onward loss was spread, as far as reports show.
type lossPattern struct {
	bursts likelyBursts
	// Each of lost covers width, from the stream's first packet on.
	lost  [maxBuckets]float32
	width time.Duration
}

// add spreads the loss of one report evenly over the time that it covers.
func (p *lossPattern) add(during span, c counts, gmin int) {
	p.bursts.add(c.lost, c.packets, gmin)
	for during.to >= maxBuckets*p.width {
		var merged [maxBuckets]float32
		for i, lost := range p.lost {
			merged[i/2] += lost
		}
		p.lost, p.width = merged, 2*p.width
	}
	for i := range p.lost {
		p.lost[i] += float32(c.lost) * float32(p.cell(i).shareOf(during))
	}
}

// within returns how many packets were lost in a stretch of the stream.
func (p *lossPattern) within(during span) (lost float64) {
	if p == nil {
		return 0
	}
	for i := range p.lost {
		lost += float64(p.lost[i]) * during.shareOf(p.cell(i))
	}
	return lost
}

func (p *lossPattern) cell(i int) span {
	return span{time.Duration(i) * p.width, time.Duration(i+1) * p.width}
}

// shareOf returns how much of another span lies within s.
func (s span) shareOf(other span) float64 {
	return max(min(s.to, other.to)-max(s.from, other.from), 0).Seconds() / max(other.length(), 1).Seconds()
}
