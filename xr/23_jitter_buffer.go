package xr

// Block 23, de-jitter buffer (RFC 7005 §4).
var jitterBuffer = kind{
	token:      "de-jitter-buffer",
	size:       16,
	companions: withInfo,
	refused:    []scope{noScope, interval, cumulative},
	layout:     jitterBufferLayout,
	make:       order.one,
}

func jitterBufferLayout(s sheet) {
	buffer, timed := s.Stats.Buffer, s.Stats.Timed
	high, low := s.Interval.HighestNominal, s.Interval.LowestNominal
	if !buffer.Adaptive {
		high, low = buffer.Maximum, buffer.Maximum // as §4 requires
	}
	s.has("", scopeFlag, nil, uint64(sampled)) // it can be no other, so it is not read
	s.flag("adaptive", u8(1).bits(0x20), buffer.Adaptive)
	s.count("nominal_ms", u16(8), wholeMS(buffer.Nominal), timed)
	s.count("maximum_ms", u16(10), wholeMS(buffer.Maximum), timed)
	s.count("high_water_ms", u16(12), wholeMS(high), timed)
	s.count("low_water_ms", u16(14), wholeMS(low), timed)
}
