package xr

// Block 14, measurement information (RFC 6776 §4). It has no token: it goes
// with the blocks that need it.
var measurementInfo = kind{
	size:   32,
	source: ssrc,
	decode: decodeMeasurementInfo,
	make:   makeMeasurementInfo,
}

var (
	infoFirstSequence = u16(10)
	infoIntervalFirst = u32(12) // extended
	infoIntervalLast  = u32(16) // extended, and part of the interval
	infoInterval      = u32(20) // 16:16 s
	infoCumulative    = u64(24) // 32:32 s
)

func decodeMeasurementInfo(b Block, _ uint32) values {
	return values{
		"first_sequence":          infoFirstSequence.number(b),
		"interval_first_sequence": infoIntervalFirst.number(b),
		"interval_last_sequence":  infoIntervalLast.number(b),
		"interval_duration_ms":    infoInterval.ms(b, shortTimeUnits),
		"cumulative_duration_ms":  infoCumulative.ms(b, longTimeUnits),
	}
}

func makeMeasurementInfo(o order) []Block {
	b := o.block(noScope, 0)
	infoFirstSequence.set(b, uint64(o.Stats.FirstSequence))
	infoIntervalFirst.set(b, uint64(o.Interval.FirstReceived))
	if o.isPause() { // the block cannot say "none", so it gives the latest packet
		infoIntervalFirst.set(b, uint64(o.Interval.Last))
	}
	infoIntervalLast.set(b, uint64(o.Interval.Last))
	infoInterval.put(b, fixedPoint(o.Interval.Duration, shortTimeUnits))
	if first := o.Stats.FirstArrival; !first.IsZero() {
		infoCumulative.put(b, fixedPoint(max(o.At.Sub(first), o.Stats.LastArrival.Sub(first)), longTimeUnits))
	}
	return []Block{b}
}
