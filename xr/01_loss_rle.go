package xr

// Block 1, loss RLE (RFC 3611 §4.1). A packet's bit is 1 if it was received.
var lossRLE = kind{
	token:   "pkt-loss-rle",
	size:    perPacketSize,
	source:  ssrc,
	decode:  decodeLossRLE,
	make:    makeLossRLE,
	traced:  true,
	thinned: true,
}

func decodeLossRLE(b Block, _ uint32) values { return rleValues(b, "packets_lost", false) }

func makeLossRLE(o order) []Block {
	return o.thin(func(packets []traced) []Block {
		return []Block{o.rleBlock(packets, func(p traced) bool { return p.Received || p.Unobserved })}
	})
}
