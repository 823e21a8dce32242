package xr

// Block 23, de-jitter buffer (RFC 7005 §4).
var jitterBuffer = kind{
	token:      "de-jitter-buffer",
	size:       16,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope, interval, cumulative},
	decode:     decodeJitterBuffer,
	made:       true,
}

// Delays are in ms.
var (
	bufferAdaptive  = u8(1).bits(0x20)
	bufferNominal   = u16(8)
	bufferMaximum   = u16(10)
	bufferHighWater = u16(12)
	bufferLowWater  = u16(14)
)

func decodeJitterBuffer(b Block, _ uint32) values {
	return values{
		"adaptive":      bufferAdaptive.isSet(b),
		"nominal_ms":    bufferNominal.count(b),
		"maximum_ms":    bufferMaximum.count(b),
		"high_water_ms": bufferHighWater.count(b),
		"low_water_ms":  bufferLowWater.count(b),
	}
}
