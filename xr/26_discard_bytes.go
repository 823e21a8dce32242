package xr

// Block 26, bytes discarded (RFC 7243 §3). There is one for early packets and
// one for late ones.
var discardBytes = kind{
	token:       "discard-bytes",
	size:        12,
	exact:       true,
	variant:     discardBytesEarly,
	variants:    []string{"late", "early"},
	companions:  withInfo,
	refused:     []scope{noScope},
	accompanied: discardBytesAccompanied,
	layout:      discardBytesLayout,
	make:        makeDiscardBytes,
}

var discardBytesEarly = u8(1).bits(0x20)

// A reception report can stand in for block 14 (RFC 7243 §4.2).
func discardBytesAccompanied(b Block, c compound) bool {
	return c.hasReport || holds(c.before, TypeMeasurementInfo, b)
}

func discardBytesLayout(s sheet) {
	s.scope(cumulative)
	s.number("bytes_discarded", u32(8), [...]int64{s.Stats.DiscardedLate.Bytes, s.Stats.DiscardedEarly.Bytes}[discardBytesEarly.get(s.b)])
}

// The block has no "unavailable", so there is none without an emulated buffer.
func makeDiscardBytes(o order) []Block {
	if !o.Stats.Timed {
		return nil
	}
	return o.each(1, 0)
}
