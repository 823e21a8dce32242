package xr

// Block 26, bytes discarded (RFC 7243 §3). There is one for early packets and
// one for late ones.
var discardBytes = kind{
	token:       "discard-bytes",
	size:        12,
	exact:       true,
	source:      ssrc,
	variant:     discardBytesEarly,
	companions:  withInfo,
	refused:     []scope{noScope},
	accompanied: discardBytesAccompanied,
	decode:      decodeDiscardBytes,
	make:        makeDiscardBytes,
}

var (
	discardBytesEarly = u8(1).bits(0x20)
	discardBytesCount = u32(8)
)

// A reception report can stand in for block 14 (RFC 7243 §4.2).
func discardBytesAccompanied(b Block, c compound) bool {
	return c.hasReport || holds(c.before, TypeMeasurementInfo, b)
}

func decodeDiscardBytes(b Block, _ uint32) values {
	return prefixed(earlyOrLate(discardBytesEarly.isSet(b)), values{
		"scope":           scopeName(b),
		"bytes_discarded": discardBytesCount.number(b),
	})
}

// The block has no "unavailable", so there is none without an emulated buffer.
func makeDiscardBytes(o order) []Block {
	if !o.Stats.Timed {
		return nil
	}
	early, late := o.block(cumulative, 0), o.block(cumulative, 0)
	discardBytesEarly.set(early, 1)
	discardBytesCount.put(early, o.Stats.DiscardedEarly.Bytes)
	discardBytesCount.put(late, o.Stats.DiscardedLate.Bytes)
	return []Block{early, late}
}
