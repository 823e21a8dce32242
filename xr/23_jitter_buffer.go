package xr

// Block 23, de-jitter buffer (RFC 7005 §4).
var jitterBuffer = kind{
	token:      "de-jitter-buffer",
	size:       16,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope, interval, cumulative},
	decode:     decodeJitterBuffer,
	make:       makeJitterBuffer,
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

func makeJitterBuffer(o order) []Block {
	buffer, timed := o.Stats.Buffer, o.Stats.Timed
	high, low := o.Interval.HighestNominal, o.Interval.LowestNominal
	if !buffer.Adaptive {
		high, low = buffer.Maximum, buffer.Maximum // as §4 requires
	}
	b := o.block(sampled, 0)
	bufferAdaptive.putFlag(b, buffer.Adaptive)
	bufferNominal.putCount(b, wholeMS(buffer.Nominal), timed)
	bufferMaximum.putCount(b, wholeMS(buffer.Maximum), timed)
	bufferHighWater.putCount(b, wholeMS(high), timed)
	bufferLowWater.putCount(b, wholeMS(low), timed)
	return []Block{b}
}
