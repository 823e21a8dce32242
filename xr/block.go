package xr

import "cmp"

const headerSize = 4

// Fields that most types share.
var (
	blockType   = u8(0)
	blockLength = u16(2) // in 32-bit words, less one
	ssrc        = u32(4)
	scopeFlag   = u8(1).bits(0xC0)
)

// scope is the I flag, which says what span a block's figures cover.
type scope uint64

const (
	noScope scope = iota
	sampled
	interval
	cumulative
)

// Block is one report block as on the wire, header included.
type Block []byte

// newBlock returns a block of the given size with only its header filled in.
func newBlock(t Type, size int) Block {
	b := make(Block, size)
	blockType.set(b, uint64(t))
	blockLength.set(b, uint64(size/4-1))
	return b
}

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
	return Type(blockType.get(b))
}

// Source returns the SSRC of the one stream that the block describes. Blocks 4
// and 5, and those of unknown type, have none.
func (b Block) Source() (source uint32, ok bool) {
	if !b.Type().Known() || b.kind().noSource || !b.whole() {
		return 0, false
	}
	return uint32(cmp.Or(b.kind().source, ssrc).get(b)), true
}

// Variant tells apart blocks of one type that describe different things, such
// as early and late discards. A block replaces an older one only if their
// source, type and variant are the same. Most types have only variant 0.
func (b Block) Variant() uint8 {
	if !b.whole() {
		return 0
	}
	return uint8(b.kind().variant.get(b))
}

// Values decodes the block into values that can be written as JSON, with
// nil for unknown ones. Each name carries its unit. Blocks that share a token
// but not a type and variant use different names, so their values can be merged.
//
// clockRate is that of the stream described, or 0 if unknown. Values returns
// nil for a type that is not decoded.
func (b Block) Values(clockRate uint32) map[string]any {
	k, v := b.kind(), values{}
	switch {
	case !b.whole() || k.layout == nil && k.decode == nil || int(b.Variant()) >= max(len(k.variants), 1):
		return nil
	case k.layout != nil:
		k.layout(sheet{&unmeasured, v, b})
	default:
		v = k.decode(b, clockRate)
	}
	if k.variants != nil {
		return prefixed(k.variants[b.Variant()], v)
	}
	return v
}

func (b Block) kind() *kind { return &kinds[b.Type()] }

func (b Block) scope() scope { return scope(scopeFlag.get(b)) }

func (b Block) statedSize() int { return 4 * (int(blockLength.get(b)) + 1) }

// whole reports whether every field of the block's type can be read.
func (b Block) whole() bool {
	return len(b) >= max(headerSize, b.kind().size) && len(b) == b.statedSize()
}

// is reports whether b is a whole block of the given type.
func (b Block) is(t Type) bool { return b.Type() == t && b.whole() }
