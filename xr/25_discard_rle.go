package xr

// Block 25, discard RLE (RFC 7097 §3). There is one for early packets and one
// for late ones. A packet's bit is 1 if it was discarded.
var discardRLE = kind{
	token:   "discard-rle",
	size:    perPacketSize,
	source:  ssrc,
	variant: discardRLEEarly,
	decode:  decodeDiscardRLE,
	made:    true,
}

var discardRLEEarly = u8(1).bits(0x10)

func decodeDiscardRLE(b Block, _ uint32) values {
	return prefixed(earlyOrLate(discardRLEEarly.isSet(b)), rleValues(b, "packets_discarded", true))
}
