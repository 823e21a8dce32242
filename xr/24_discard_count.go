package xr

// Block 24, discard count (RFC 7002 §3). There is one for each reason.
var discardCount = kind{
	token:      "pkt-discard-count",
	size:       12,
	exact:      true,
	variant:    discardReason,
	variants:   []string{"duplicate", "early", "late"},
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	valid:      func(b Block) bool { return discardReason.get(b) <= discardedLate },
	layout:     discardCountLayout,
	make:       func(o order) []Block { return o.each(discardedDuplicate, discardedEarly, discardedLate) },
}

var discardReason = u8(1).bits(0x30)

// Values of discardReason.
const (
	discardedDuplicate = iota
	discardedEarly
	discardedLate
)

func discardCountLayout(s sheet) {
	reason := discardReason.get(s.b)
	packets := [...]int64{s.Stats.Duplicates, s.Stats.DiscardedEarly.Packets, s.Stats.DiscardedLate.Packets}[reason]
	s.scope(cumulative)
	s.count("packets_discarded", u32(8), packets, s.Stats.Timed || reason == discardedDuplicate)
}
