package xr

// Block 30, loss concealment (RFC 7294 §3). Only what plays the audio can make it.
var lossConcealment = kind{
	token:      "loss-conceal",
	size:       28,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	decode:     decodeLossConcealment,
}

// concealmentName is also of block 31.
func concealmentName(b Block) any {
	return u8(1).bits(0x30).name(b, "silence", "replay", "attenuated_replay", "enhanced")
}

// Times are in RTP clock units.
func decodeLossConcealment(b Block, clockRate uint32) values {
	ms := func(f field) any { return when(f.inRange(b), f.ms(b, float64(clockRate))) }
	return values{
		"scope":                     scopeName(b),
		"concealment":               concealmentName(b),
		"on_time_playout_ms":        ms(u32(8)),
		"loss_concealment_ms":       ms(u32(12)),
		"adjustment_concealment_ms": ms(u32(16)),
		"interruptions":             u16(20).count(b),
		"interruption_mean_ms":      ms(u32(24)),
	}
}
