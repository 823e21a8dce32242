package xr

// Block 21, burst/gap discard (RFC 7003 §3 and erratum 3735).
var burstGapDiscard = kind{
	token:      "burst-gap-discard",
	size:       16,
	exact:      true,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	layout:     burstGapDiscardLayout,
	make:       order.one,
}

func burstGapDiscardLayout(s sheet) {
	s.scope(cumulative)
	s.number("gmin", u8(8), int64(s.Stats.Gmin))
	s.count("burst_packets_discarded", u24(9), s.Stats.DiscardBursts.Bad, s.Stats.Timed)
	s.count("burst_packets_expected", u24(12), s.Stats.DiscardBursts.Expected, s.Stats.Timed)
}
