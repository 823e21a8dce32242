package xr

// Block 35, independent burst/gap discard (RFC 8015 §3).
var independentDiscard = kind{
	token:      "ind-burst-gap-discard",
	size:       24,
	exact:      true,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	decode:     decodeIndependentDiscard,
	make:       makeIndependentDiscard,
}

var (
	independentBurstDuration = u24(9) // sum, ms
	independentInBursts      = u24(12)
	independentBursts        = u16(15)
	independentBurstExpected = u24(17)
	independentDiscarded     = u32(20)
)

func decodeIndependentDiscard(b Block, _ uint32) values {
	return values{
		"scope":                   scopeName(b),
		"gmin":                    burstGmin.number(b),
		"bursts":                  independentBursts.count(b),
		"burst_packets_discarded": independentInBursts.count(b),
		"burst_packets_expected":  independentBurstExpected.count(b),
		"burst_duration_sum_ms":   independentBurstDuration.count(b),
		"packets_discarded":       independentDiscarded.count(b),
	}
}

func makeIndependentDiscard(o order) []Block {
	s := &o.Stats
	b := o.block(cumulative, 0)
	burstGmin.put(b, int64(s.Gmin))
	independentBursts.putCount(b, s.DiscardBursts.Count, s.Timed)
	independentInBursts.putCount(b, s.DiscardBursts.Bad, s.Timed)
	independentBurstExpected.putCount(b, s.DiscardBursts.Expected, s.Timed)
	independentBurstDuration.putCount(b, wholeMS(s.DiscardBursts.Duration), s.Timed)
	// Unlike block 7, this count takes a duplicate to be a discard (RFC 7002 §2).
	independentDiscarded.putCount(b, s.Discarded()+s.Duplicates, s.Timed)
	return []Block{b}
}
