package xr

import "math/bits"

// A run-length encoded block holds one bit for each packet, in 16-bit chunks
// (RFC 3611 §4.1.1 to §4.1.3). A chunk of zeros pads the block.
var (
	chunkIsVector = u16(perPacketSize).bits(0x8000)
	chunkVector   = u16(perPacketSize).bits(0x7FFF) // first packet at the top
	chunkRunBit   = u16(perPacketSize).bits(0x4000)
	chunkRunCount = u16(perPacketSize).bits(0x3FFF)
)

const (
	chunkSize  = 2
	vectorBits = 15
)

func rleDecoder(key string, bit bool) func(Block, uint32) values {
	return func(b Block, _ uint32) values { return rleValues(b, key, bit) }
}

func rleMaker(bit func(traced) bool) func(order) []Block {
	return func(o order) []Block {
		return o.thin(func(packets []traced) []Block { return []Block{o.rleBlock(packets, bit)} })
	}
}

// rleValues sums up a run-length encoded block: key names the count of
// packets whose bit is the given one. Bits beyond the range are ignored.
func rleValues(b Block, key string, bit bool) values {
	limit := reportedCount(b)
	var reported, ones int
	for at := 0; perPacketSize+at < len(b); at += chunkSize {
		if chunkIsVector.plus(at).isSet(b) {
			n := min(vectorBits, limit-reported)
			ones += bits.OnesCount64(chunkVector.plus(at).get(b) >> (vectorBits - n))
			reported += n
			continue
		}
		n := min(int(chunkRunCount.plus(at).get(b)), limit-reported)
		if chunkRunBit.plus(at).isSet(b) {
			ones += n
		}
		reported += n
	}
	v := perPacketValues(b, reported)
	v[key] = int64(ones)
	if !bit {
		v[key] = int64(reported - ones)
	}
	return v
}

// rleBlock returns a block that covers the whole trace, with a bit for each of packets.
func (o order) rleBlock(packets []traced, bit func(traced) bool) Block {
	marks := make([]bool, len(packets))
	for i, p := range packets {
		marks[i] = bit(p)
	}
	var chunks []uint64
	for len(marks) > 0 {
		chunk, n := nextChunk(marks)
		chunks, marks = append(chunks, chunk), marks[n:]
	}
	b := o.block(noScope, (len(chunks)+len(chunks)%2)*chunkSize)
	putRange(b, o.traceStart(), o.Interval.Last)
	for i, chunk := range chunks {
		u16(perPacketSize+i*chunkSize).set(b, chunk)
	}
	return b
}

// nextChunk encodes the first n of marks: as a run, unless a vector covers more.
func nextChunk(marks []bool) (chunk uint64, n int) {
	for n < min(len(marks), int(chunkRunCount.ones())) && marks[n] == marks[0] {
		n++
	}
	inVector := min(len(marks), vectorBits)
	if n >= inVector {
		if marks[0] {
			chunk = chunkRunBit.mask
		}
		return chunk | uint64(n), n
	}
	for i, mark := range marks[:inVector] {
		if mark {
			chunk |= 1 << (vectorBits - 1 - i)
		}
	}
	return chunkIsVector.mask | chunk, inVector
}
