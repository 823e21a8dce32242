package xr

import "time"

// Block 16, delay (RFC 6843 §3).
var delay = kind{
	token:      "delay",
	size:       28,
	source:     ssrc,
	companions: withInfo,
	decode:     decodeDelay,
	make:       makeDelay,
}

var (
	delayMean      = u32(8) // round trips, 16:16 s
	delayMin       = u32(12)
	delayMax       = u32(16)
	delayEndSystem = u64(20) // 32:32 s
)

func decodeDelay(b Block, _ uint32) values {
	// Zero is no sentinel here, but is what a sender without a sample writes.
	roundTrip := func(f field) any { return when(f.isSet(b), f.msIfAvailable(b, shortTimeUnits)) }
	return values{
		"scope":               scopeName(b),
		"round_trip_mean_ms":  roundTrip(delayMean),
		"round_trip_min_ms":   roundTrip(delayMin),
		"round_trip_max_ms":   roundTrip(delayMax),
		"end_system_delay_ms": delayEndSystem.msIfAvailable(b, longTimeUnits),
	}
}

func makeDelay(o order) []Block {
	var rtt RoundTrip
	if o.RoundTrip != nil {
		rtt = *o.RoundTrip
	}
	b := o.block(cumulative, 0)
	for f, d := range map[field]time.Duration{delayMean: rtt.Mean, delayMin: rtt.Min, delayMax: rtt.Max} {
		f.putCount(b, max(1, fixedPoint(d, shortTimeUnits)), o.RoundTrip != nil)
	}
	delayEndSystem.putCount(b, fixedPoint(o.EndSystemDelay, longTimeUnits), o.EndSystemDelay > 0)
	return []Block{b}
}
