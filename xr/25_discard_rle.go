package xr

// Block 25, discard RLE (RFC 7097 §3). There is one for early packets and one
// for late ones. A packet's bit is 1 if it was discarded.
var discardRLE = kind{
	token:   "discard-rle",
	size:    perPacketSize,
	source:  ssrc,
	variant: discardRLEEarly,
	decode:  decodeDiscardRLE,
	make:    makeDiscardRLE,
	traced:  true,
	thinned: true,
}

var discardRLEEarly = u8(1).bits(0x10)

func decodeDiscardRLE(b Block, _ uint32) values {
	return prefixed(earlyOrLate(discardRLEEarly.isSet(b)), rleValues(b, "packets_discarded", true))
}

func makeDiscardRLE(o order) []Block {
	if !o.Stats.Timed {
		return nil
	}
	return o.thin(func(packets []traced) []Block {
		early := o.rleBlock(packets, func(p traced) bool { return p.Early })
		discardRLEEarly.set(early, 1)
		return []Block{early, o.rleBlock(packets, func(p traced) bool { return p.Late })}
	})
}
