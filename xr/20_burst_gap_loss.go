package xr

// Block 20, burst/gap loss (RFC 6958 §3).
//
// RFC 7003 misprints this number for block 21 (erratum 3735). Such a block is
// too short for this type, so it is dropped and never read as loss.
var burstGapLoss = kind{
	token:       "burst-gap-loss",
	size:        24,
	exact:       true,
	source:      ssrc,
	companions:  withInfo,
	refused:     []scope{noScope, sampled},
	needs:       burstGapLossNeeds,
	accompanied: burstGapLossAccompanied,
	decode:      decodeBurstGapLoss,
	make:        makeBurstGapLoss,
}

var (
	burstGmin = u8(8) // also of blocks 21 and 35

	lossCombined      = u8(1).bits(0x20) // with the discards of a block 21
	lossBurstDuration = u24(9)           // sum, ms
	lossInBursts      = u24(12)
	lossBurstExpected = u24(15)
	lossBursts        = u48(18).bits(0xFFF0_0000_0000) // 12 bits, by erratum 4524
	lossBurstSquares  = u48(18).bits(0x000F_FFFF_FFFF) // sum, ms²
)

func burstGapLossNeeds(b, other Block) bool {
	return other.Type() == TypeMeasurementInfo || other.Type() == TypeBurstGapDiscard && lossCombined.isSet(b)
}

func burstGapLossAccompanied(b Block, c compound) bool {
	return holds(c.blocks, TypeMeasurementInfo, b) && (!lossCombined.isSet(b) || holds(c.blocks, TypeBurstGapDiscard, b))
}

func decodeBurstGapLoss(b Block, _ uint32) values {
	return values{
		"scope":                      scopeName(b),
		"combined_with_discards":     lossCombined.isSet(b),
		"gmin":                       burstGmin.number(b),
		"bursts":                     lossBursts.count(b),
		"burst_packets_lost":         lossInBursts.count(b),
		"burst_packets_expected":     lossBurstExpected.count(b),
		"burst_duration_sum_ms":      lossBurstDuration.count(b),
		"burst_duration_squares_ms2": lossBurstSquares.count(b),
	}
}

func makeBurstGapLoss(o order) []Block {
	bursts, timed := o.Stats.LossBursts, o.Stats.Timed
	b := o.block(cumulative, 0)
	burstGmin.put(b, int64(o.Stats.Gmin))
	lossBursts.putCount(b, bursts.Count, true)
	lossInBursts.putCount(b, bursts.Bad, true)
	lossBurstExpected.putCount(b, bursts.Expected, true)
	lossBurstDuration.putCount(b, wholeMS(bursts.Duration), timed)
	lossBurstSquares.putCount(b, nearest(bursts.SquaresMS), timed)
	return []Block{b}
}
