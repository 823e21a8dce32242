package xr

// Block 20, burst/gap loss (RFC 6958 §3).
//
// RFC 7003 misprints this number for block 21 (erratum 3735). Such a block is
// too short for this type, so it is dropped and never read as loss.
var burstGapLoss = kind{
	token:       "burst-gap-loss",
	size:        24,
	exact:       true,
	companions:  withInfo,
	refused:     []scope{noScope, sampled},
	needs:       burstGapLossNeeds,
	accompanied: burstGapLossAccompanied,
	layout:      burstGapLossLayout,
	make:        order.one,
}

var lossCombined = u8(1).bits(0x20) // with the discards of a block 21

func burstGapLossNeeds(b, other Block) bool {
	return other.Type() == TypeMeasurementInfo || other.Type() == TypeBurstGapDiscard && lossCombined.isSet(b)
}

func burstGapLossAccompanied(b Block, c compound) bool {
	return holds(c.blocks, TypeMeasurementInfo, b) && (!lossCombined.isSet(b) || holds(c.blocks, TypeBurstGapDiscard, b))
}

func burstGapLossLayout(s sheet) {
	bursts, timed := s.Stats.LossBursts, s.Stats.Timed
	s.scope(cumulative)
	s.flag("combined_with_discards", lossCombined, false)
	s.number("gmin", u8(8), int64(s.Stats.Gmin))
	s.count("burst_duration_sum_ms", u24(9), wholeMS(bursts.Duration), timed)
	s.count("burst_packets_lost", u24(12), bursts.Bad, true)
	s.count("burst_packets_expected", u24(15), bursts.Expected, true)
	s.count("bursts", u48(18).bits(0xFFF0_0000_0000), bursts.Count, true) // 12 bits, by erratum 4524
	s.count("burst_duration_squares_ms2", u48(18).bits(0x000F_FFFF_FFFF), nearest(bursts.SquaresMS), timed)
}
