package xr

import "time"

// Block 16, delay (RFC 6843 §3).
var delay = kind{
	token:      "delay",
	size:       28,
	companions: withInfo,
	layout:     delayLayout,
	make:       order.one,
}

func delayLayout(s sheet) {
	// Zero is no sentinel here, but is what a sender without a sample writes.
	read := func(f field, b Block) any { return when(f.isSet(b), f.shortTime(b)) }
	roundTrip := func(name string, f field, d time.Duration) {
		s.has(name, f, read, f.nearestCount(max(1, fixedPoint(d, shortTimeUnits)), s.RoundTrip != nil))
	}
	rtt, endSystem := orZero(s.RoundTrip), u64(20)
	s.scope(cumulative)
	roundTrip("round_trip_mean_ms", u32(8), rtt.Mean)
	roundTrip("round_trip_min_ms", u32(12), rtt.Min)
	roundTrip("round_trip_max_ms", u32(16), rtt.Max)
	s.has("end_system_delay_ms", endSystem, field.longTime, endSystem.nearestCount(fixedPoint(s.EndSystemDelay, longTimeUnits), s.EndSystemDelay > 0))
}
