package xr

// Block 15, packet delay variation (RFC 6798 §3).
var delayVariation = kind{
	token:      "pkt-dly-var",
	size:       20,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope},
	decode:     decodeDelayVariation,
	made:       true,
}

// Delays are signed, in 1/16 ms. Percentiles are 8:8.
var (
	pdvType               = u8(1).bits(0x3C)
	pdvPositiveThreshold  = u16(8)
	pdvPositivePercentile = u16(10)
	pdvNegativeThreshold  = u16(12)
	pdvNegativePercentile = u16(14)
	pdvMean               = u16(16)
)

const (
	pdvUnitsPerMS  = 16
	pdvBelowRange  = -0x8000
	pdvAboveRange  = 0x7FFE
	pdvUnavailable = 0x7FFF
	pdvAllPackets  = 100 << 8
)

func decodeDelayVariation(b Block, _ uint32) values {
	ms := func(f field) any {
		v := int16(f.get(b))
		return when(v > pdvBelowRange && v < pdvAboveRange, float64(v)/pdvUnitsPerMS)
	}
	return values{
		"scope":                 scopeName(b),
		"method":                pdvType.name(b, "mapdv2", "2-point"),
		"positive_threshold_ms": ms(pdvPositiveThreshold),
		"positive_percent":      pdvPositivePercentile.percent(b, pdvAllPackets),
		"negative_threshold_ms": ms(pdvNegativeThreshold),
		"negative_percent":      pdvNegativePercentile.percent(b, pdvAllPackets),
		"mean_ms":               ms(pdvMean),
	}
}
