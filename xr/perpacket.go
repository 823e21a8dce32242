package xr

import (
	"slices"
	"strconv"

	"github.com/xrsbc/xrsbc/xr/meter"
)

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

// traced is a packet of the trace with its extended sequence number.
type traced struct {
	meter.Packet
	sequence uint32
}

// thin returns what build makes of the trace at the least thinning that meets
// both the order's room and the block size in its arguments, if any thinning does.
func (o order) thin(build func(packets []traced) []Block) []Block {
	blockLimit, err := strconv.Atoi(o.args)
	if err != nil {
		blockLimit = o.room
	}
	packets := make([]traced, len(o.Interval.Packets))
	for i, p := range o.Interval.Packets {
		packets[i] = traced{p, o.traceStart() + uint32(i)}
	}
	for t := range thinning.ones() + 1 {
		packets = slices.DeleteFunc(packets, func(p traced) bool { return p.sequence%(1<<t) != 0 })
		if len(packets) == 0 {
			break
		}
		blocks := build(packets)
		if totalSize(blocks) > o.room || slices.ContainsFunc(blocks, func(b Block) bool { return len(b) > blockLimit }) {
			continue
		}
		for _, b := range blocks {
			thinning.set(b, t)
		}
		return blocks
	}
	return nil
}

// traceStart is the extended sequence number of the first packet in the trace.
func (o order) traceStart() uint32 { return o.Interval.Last + 1 - uint32(len(o.Interval.Packets)) }
