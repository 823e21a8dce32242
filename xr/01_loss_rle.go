package xr

// Block 1, loss RLE (RFC 3611 §4.1). A packet's bit is 1 if it was received.
var lossRLE = kind{
	token:   "pkt-loss-rle",
	size:    perPacketSize,
	decode:  rleDecoder("packets_lost", false),
	make:    rleMaker(func(p traced) bool { return p.Received || p.Unobserved }),
	thinned: true,
}
