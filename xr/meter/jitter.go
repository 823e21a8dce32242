package meter

import (
	"math"
	"time"
)

// Jitter describes the interarrival jitter estimate of RFC 3550 §6.4.1.
type Jitter struct {
	// Current is its latest value; Mean and Max are over all packets.
	Current, Mean, Max time.Duration
}

// jitter works in nanoseconds, so that it outlasts a change of clock rate.
type jitter struct {
	lastTransit time.Duration
	// meanTransit is smoothed as the jitter is.
	meanTransit       time.Duration
	current, sum, max float64
	differences       moments
}

// add returns |D|, in seconds, between this packet and the one before.
func (j *jitter) add(transit time.Duration) float64 {
	d := float64((transit - j.lastTransit).Abs())
	j.lastTransit = transit
	j.meanTransit += (transit - j.meanTransit) / 16
	j.current += (d - j.current) / 16
	j.sum += j.current
	if j.current > j.max {
		j.max = j.current
	}
	seconds := d * 1e-9
	j.differences.add(seconds)
	return seconds
}

func (j *jitter) state() Jitter {
	mean := j.sum / float64(max(1, j.differences.n))
	return Jitter{Current: time.Duration(j.current), Mean: time.Duration(mean), Max: time.Duration(j.max)}
}

// Summary describes a set of samples. It is all zero if there are none.
type Summary struct {
	Samples int64
	// Deviation is the standard deviation of the population.
	Min, Max, Mean, Deviation float64
}

type moments struct {
	n                      int64
	min, max, sum, squares float64
}

func (m *moments) add(x float64) {
	if m.n == 0 || x < m.min {
		m.min = x
	}
	if x > m.max {
		m.max = x
	}
	m.n++
	m.sum += x
	m.squares += x * x
}

func (m *moments) summary() Summary {
	n := float64(max(1, m.n))
	mean := m.sum / n
	deviation := math.Sqrt(max(0, m.squares/n-mean*mean))
	return Summary{Samples: m.n, Min: m.min, Max: m.max, Mean: mean, Deviation: deviation}
}

// PDV is two-point packet delay variation (RFC 6798 §3.3): how much slower
// packets were than the quickest. None is quicker, so the negative peak is 0.
type PDV struct {
	Samples    int64
	Mean, Peak time.Duration
}

// transits gives the PDV of a period against its own quickest packet.
type transits struct {
	n        int64
	extremes extremes
	sum      float64
}

func (t *transits) add(transit time.Duration) {
	if t.n == 0 {
		t.extremes.set(transit)
	}
	t.extremes.add(transit)
	t.n++
	t.sum += float64(transit)
}

// joinedTo returns the PDV of this period and of those that gave earlier.
func (t *transits) joinedTo(earlier PDV) PDV {
	n := earlier.Samples + t.n
	sum := float64(earlier.Mean)*float64(earlier.Samples) + t.sum - float64(t.n)*float64(t.extremes.low)
	return PDV{
		Samples: n,
		Mean:    time.Duration(math.Round(sum / float64(max(1, n)))),
		Peak:    max(earlier.Peak, t.extremes.high-t.extremes.low),
	}
}

// pdvPeriod is how long one packet serves as the reference for the cumulative
// PDV. Clock drift of 100 ppm adds 1 ms in that time.
const pdvPeriod = 10 * time.Second

type pdv struct {
	earlier PDV
	since   time.Duration
	period  transits
}

func (p *pdv) add(arrival, transit time.Duration) {
	if arrival-p.since >= pdvPeriod {
		*p = pdv{earlier: p.period.joinedTo(p.earlier), since: arrival}
	}
	p.period.add(transit)
}
