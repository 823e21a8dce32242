package xr

import "github.com/xrsbc/xrsbc/xr/meter"

// Block 17, burst/gap loss summary statistics (RFC 7004 §3.1).
var lossSummary = kind{
	token:      "burst-gap-loss-stat",
	size:       16,
	source:     ssrc,
	companions: withInfo,
	decode:     decodeLossSummary,
	make:       makeLossSummary,
}

// Block 18 has the same two rates. All ones is unavailable.
var (
	summaryBurstRate     = u16(8)
	summaryGapRate       = u16(10)
	summaryBurstMean     = u16(12) // ms
	summaryBurstVariance = u16(14) // ms²
)

// summaryWhole is what the rates are fractions of.
const summaryWhole = 1 << 15

func decodeLossSummary(b Block, _ uint32) values {
	return values{
		"scope":                       scopeName(b),
		"burst_loss_rate_percent":     summaryBurstRate.percent(b, summaryWhole),
		"gap_loss_rate_percent":       summaryGapRate.percent(b, summaryWhole),
		"burst_duration_mean_ms":      summaryBurstMean.numberUnless(b, summaryBurstMean.ones()),
		"burst_duration_variance_ms2": summaryBurstVariance.numberUnless(b, summaryBurstVariance.ones()),
	}
}

func makeLossSummary(o order) []Block {
	bursts, timed := o.Stats.LossBursts, o.Stats.Timed
	b := o.summaryBlock(bursts, true)
	summaryBurstMean.putCount(b, wholeMS(bursts.MeanDuration()), timed && bursts.Count > 0)
	summaryBurstVariance.putCount(b, nearest(durationVariance(bursts)), timed && bursts.Count > 1)
	return []Block{b}
}

// summaryBlock starts a block 17 or 18. A rate of no packets is unavailable.
func (o order) summaryBlock(bursts meter.Bursts, known bool) Block {
	b := o.block(cumulative, 0)
	summaryBurstRate.putCount(b, fraction(bursts.Bad, bursts.Expected, summaryWhole), known && bursts.Expected > 0)
	summaryGapRate.putCount(b, fraction(bursts.GapBad, bursts.GapExpected, summaryWhole), known && bursts.GapExpected > 0)
	return b
}

// durationVariance is the sample variance of the bursts' durations, in ms².
func durationVariance(bursts meter.Bursts) float64 {
	if bursts.Count < 2 {
		return 0
	}
	n, sum := float64(bursts.Count), 1000*bursts.Duration.Seconds()
	return (bursts.SquaresMS - sum*sum/n) / (n - 1)
}
