package xr

// Block 35, independent burst/gap discard (RFC 8015 §3).
var independentDiscard = kind{
	token:      "ind-burst-gap-discard",
	size:       24,
	exact:      true,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	layout:     independentDiscardLayout,
	make:       order.one,
}

func independentDiscardLayout(s sheet) {
	bursts, timed := s.Stats.DiscardBursts, s.Stats.Timed
	s.scope(cumulative)
	s.number("gmin", u8(8), int64(s.Stats.Gmin))
	s.count("burst_duration_sum_ms", u24(9), wholeMS(bursts.Duration), timed)
	s.count("burst_packets_discarded", u24(12), bursts.Bad, timed)
	s.count("bursts", u16(15), bursts.Count, timed)
	s.count("burst_packets_expected", u24(17), bursts.Expected, timed)
	// Unlike block 7, this count takes a duplicate to be a discard (RFC 7002 §2).
	s.count("packets_discarded", u32(20), s.Stats.Discarded()+s.Stats.Duplicates, timed)
}
