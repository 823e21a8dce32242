package xr

// Block 1, loss RLE (RFC 3611 §4.1). A packet's bit is 1 if it was received.
var lossRLE = kind{
	token:  "pkt-loss-rle",
	size:   perPacketSize,
	source: ssrc,
	decode: decodeLossRLE,
	made:   true,
}

func decodeLossRLE(b Block, _ uint32) values { return rleValues(b, "packets_lost", false) }
