package xr

// Block 2, duplicate RLE (RFC 3611 §4.2). A packet's bit is 0 if it came more than once.
var duplicateRLE = kind{
	token:   "pkt-dup-rle",
	size:    perPacketSize,
	source:  ssrc,
	decode:  decodeDuplicateRLE,
	make:    makeDuplicateRLE,
	traced:  true,
	thinned: true,
}

func decodeDuplicateRLE(b Block, _ uint32) values { return rleValues(b, "packets_duplicated", false) }

func makeDuplicateRLE(o order) []Block {
	return o.thin(func(packets []traced) []Block {
		return []Block{o.rleBlock(packets, func(p traced) bool { return !p.Duplicate })}
	})
}
