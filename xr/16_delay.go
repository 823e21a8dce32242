package xr

// Block 16, delay (RFC 6843 §3).
var delay = kind{
	token:      "delay",
	size:       28,
	source:     ssrc,
	companions: withInfo,
	decode:     decodeDelay,
	made:       true,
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
