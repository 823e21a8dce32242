package xr

// Block 21, burst/gap discard (RFC 7003 §3 and erratum 3735).
var burstGapDiscard = kind{
	token:      "burst-gap-discard",
	size:       16,
	exact:      true,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	decode:     decodeBurstGapDiscard,
	make:       makeBurstGapDiscard,
}

var (
	discardInBursts      = u24(9)
	discardBurstExpected = u24(12)
)

func decodeBurstGapDiscard(b Block, _ uint32) values {
	return values{
		"scope":                   scopeName(b),
		"gmin":                    burstGmin.number(b),
		"burst_packets_discarded": discardInBursts.count(b),
		"burst_packets_expected":  discardBurstExpected.count(b),
	}
}

func makeBurstGapDiscard(o order) []Block {
	bursts, timed := o.Stats.DiscardBursts, o.Stats.Timed
	b := o.block(cumulative, 0)
	burstGmin.put(b, int64(o.Stats.Gmin))
	discardInBursts.putCount(b, bursts.Bad, timed)
	discardBurstExpected.putCount(b, bursts.Expected, timed)
	return []Block{b}
}
