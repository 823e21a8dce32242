package xr

// Block 17, burst/gap loss summary statistics (RFC 7004 §3.1).
var lossSummary = kind{
	token:      "burst-gap-loss-stat",
	size:       16,
	source:     ssrc,
	companions: withInfo,
	decode:     decodeLossSummary,
	made:       true,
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
