package xr

// Block 2, duplicate RLE (RFC 3611 §4.2). A packet's bit is 0 if it came more than once.
var duplicateRLE = kind{
	token:   "pkt-dup-rle",
	size:    perPacketSize,
	decode:  rleDecoder("packets_duplicated", false),
	make:    rleMaker(func(p traced) bool { return !p.Duplicate }),
	thinned: true,
}
