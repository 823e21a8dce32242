package xr

// The start of every block that reports packet by packet (RFC 3611 §4.1).
// Blocks 6 and 19 have the same sequence numbers.
var (
	thinning      = u8(1).bits(0x0F) // only multiples of 2^T are reported
	beginSequence = u16(8)
	endSequence   = u16(10) // one past the last
)

const perPacketSize = 12

// reportedCount returns how many sequence numbers of the block's range survive thinning.
func reportedCount(b Block) int {
	step := 1 << thinning.get(b)
	begin := int(beginSequence.get(b))
	end := begin + int(uint16(endSequence.get(b)-beginSequence.get(b)))
	return (end+step-1)/step - (begin+step-1)/step
}

// perPacketValues returns what all such blocks say, given how many packets
// this one has entries for.
func perPacketValues(b Block, reported int) values {
	return values{
		"begin_sequence":   beginSequence.number(b),
		"end_sequence":     endSequence.number(b),
		"thinning":         thinning.number(b),
		"packets_reported": int64(reported),
	}
}
