package xr

// Block 24, discard count (RFC 7002 §3). There is one for each reason.
var discardCount = kind{
	token:      "pkt-discard-count",
	size:       12,
	exact:      true,
	source:     ssrc,
	variant:    discardReason,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	valid:      func(b Block) bool { return discardReason.get(b) <= discardedLate },
	decode:     decodeDiscardCount,
	make:       makeDiscardCount,
}

var (
	discardReason  = u8(1).bits(0x30)
	discardPackets = u32(8)
)

// Values of discardReason.
const (
	discardedDuplicate = iota
	discardedEarly
	discardedLate
)

func decodeDiscardCount(b Block, _ uint32) values {
	reason, ok := discardReason.name(b, "duplicate", "early", "late").(string)
	if !ok {
		return nil
	}
	return prefixed(reason, values{"scope": scopeName(b), "packets_discarded": discardPackets.count(b)})
}

func makeDiscardCount(o order) []Block {
	block := func(reason uint64, packets int64, known bool) Block {
		b := o.block(cumulative, 0)
		discardReason.set(b, reason)
		discardPackets.putCount(b, packets, known)
		return b
	}
	s := &o.Stats
	return []Block{
		block(discardedDuplicate, s.Duplicates, true),
		block(discardedEarly, s.DiscardedEarly.Packets, s.Timed),
		block(discardedLate, s.DiscardedLate.Packets, s.Timed),
	}
}
