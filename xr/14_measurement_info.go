package xr

import "time"

// Block 14, measurement information (RFC 6776 §4). It has no token: it goes
// with the blocks that need it.
var measurementInfo = kind{
	size:   32,
	layout: measurementInfoLayout,
	make:   order.one,
}

func measurementInfoLayout(s sheet) {
	first := s.Interval.FirstReceived
	if s.isPause() { // the block cannot say "none", so it gives the latest packet
		first = s.Interval.Last
	}
	var whole time.Duration
	if began := s.Stats.FirstArrival; !began.IsZero() {
		whole = max(s.At.Sub(began), s.Stats.LastArrival.Sub(began))
	}
	duration := func(name string, f field, units int64, d time.Duration) {
		s.has(name, f, func(f field, b Block) any { return f.ms(b, float64(units)) }, f.nearest(fixedPoint(d, units)))
	}
	s.number("first_sequence", u16(10), int64(uint16(s.Stats.FirstSequence)))
	s.number("interval_first_sequence", u32(12), int64(first))          // extended
	s.number("interval_last_sequence", u32(16), int64(s.Interval.Last)) // extended, and part of the interval
	duration("interval_duration_ms", u32(20), shortTimeUnits, s.Interval.Duration)
	duration("cumulative_duration_ms", u64(24), longTimeUnits, whole)
}
