package xr

import "github.com/xrsbc/xrsbc/xr/meter"

// Block 17, burst/gap loss summary statistics (RFC 7004 §3.1).
var lossSummary = kind{
	token:      "burst-gap-loss-stat",
	size:       16,
	companions: withInfo,
	layout:     lossSummaryLayout,
	make:       order.one,
}

func lossSummaryLayout(s sheet) {
	bursts, timed := s.Stats.LossBursts, s.Stats.Timed
	mean, variance := u16(12), u16(14)
	read := func(f field, b Block) any { return when(f.get(b) != f.ones(), f.number(b)) }
	s.scope(cumulative)
	s.rate("burst_loss_rate_percent", u16(8), bursts.Bad, bursts.Expected, true)
	s.rate("gap_loss_rate_percent", u16(10), bursts.GapBad, bursts.GapExpected, true)
	s.has("burst_duration_mean_ms", mean, read, mean.nearestCount(wholeMS(bursts.MeanDuration()), timed && bursts.Count > 0))
	s.has("burst_duration_variance_ms2", variance, read, variance.nearestCount(nearest(durationVariance(bursts)), timed && bursts.Count > 1))
}

// rate describes a rate of block 17 or 18. All ones is unavailable, as is a rate of no packets.
func (s sheet) rate(name string, f field, bad, packets int64, known bool) {
	const whole = 1 << 15
	s.has(name, f, func(f field, b Block) any { return f.percent(b, whole) }, f.nearestCount(fraction(bad, packets, whole), known && packets > 0))
}

// durationVariance is the sample variance of the bursts' durations, in ms². It needs two bursts.
func durationVariance(bursts meter.Bursts) float64 {
	n, sum := float64(bursts.Count), 1000*bursts.Duration.Seconds()
	return (bursts.SquaresMS - sum*sum/n) / (n - 1)
}
