package xr

// Block 30, loss concealment (RFC 7294 §3). Only what plays the audio can make it.
var lossConcealment = kind{
	token:      "loss-conceal",
	size:       28,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	decode:     decodeLossConcealment,
}

// Times are in RTP clock units.
var (
	concealMethod           = u8(1).bits(0x30) // also of block 31
	concealOnTime           = u32(8)
	concealLoss             = u32(12)
	concealAdjustment       = u32(16)
	concealInterruptions    = u16(20)
	concealInterruptionMean = u32(24)
)

func concealmentName(b Block) any {
	return concealMethod.name(b, "silence", "replay", "attenuated_replay", "enhanced")
}

func decodeLossConcealment(b Block, clockRate uint32) values {
	ms := func(f field) any { return when(f.inRange(b), f.ms(b, float64(clockRate))) }
	return values{
		"scope":                     scopeName(b),
		"concealment":               concealmentName(b),
		"on_time_playout_ms":        ms(concealOnTime),
		"loss_concealment_ms":       ms(concealLoss),
		"adjustment_concealment_ms": ms(concealAdjustment),
		"interruptions":             concealInterruptions.count(b),
		"interruption_mean_ms":      ms(concealInterruptionMean),
	}
}
