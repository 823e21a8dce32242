package xr

// Block 25, discard RLE (RFC 7097 §3). There is one for early packets and one
// for late ones. A packet's bit is 1 if it was discarded.
var discardRLE = kind{
	token:    "discard-rle",
	size:     perPacketSize,
	variant:  discardRLEEarly,
	variants: []string{"late", "early"},
	decode:   rleDecoder("packets_discarded", true),
	make:     makeDiscardRLE,
	thinned:  true,
}

var discardRLEEarly = u8(1).bits(0x10)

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
