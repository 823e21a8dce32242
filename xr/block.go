package xr

import "encoding/binary"

const headerSize = 4

// Block is one report block as on the wire, header included.
type Block []byte

// Split divides an XR packet's body, which follows the reporter's SSRC and has
// no padding, into blocks that share its memory. It leaves out and counts a
// block that is too short for its type, and one that overruns the body.
func Split(body []byte) (blocks []Block, malformed int) {
	for len(body) > 0 {
		if len(body) < headerSize || Block(body).statedSize() > len(body) {
			return blocks, malformed + 1
		}
		size := Block(body).statedSize()
		if b := Block(body[:size:size]); b.whole() {
			blocks = append(blocks, b)
		} else {
			malformed++
		}
		body = body[size:]
	}
	return blocks, malformed
}

// Type returns the block's type.
func (b Block) Type() Type {
	if len(b) == 0 {
		return 0
	}
	return Type(b[0])
}

// Source returns the SSRC of the one stream that the block describes. Blocks 4
// and 5, and those of unknown type, have none.
func (b Block) Source() (ssrc uint32, ok bool) {
	at := kinds[b.Type()].source
	if at == 0 || !b.whole() {
		return 0, false
	}
	return binary.BigEndian.Uint32(b[at:]), true
}

func (b Block) statedSize() int { return 4 * (int(binary.BigEndian.Uint16(b[2:])) + 1) }

// whole reports whether every field of the block's type can be read.
func (b Block) whole() bool {
	return len(b) >= max(headerSize, kinds[b.Type()].size) && len(b) == b.statedSize()
}
