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
	made:        true,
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
