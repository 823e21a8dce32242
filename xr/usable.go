package xr

import "slices"

// compound is what lies around a block in its compound packet.
type compound struct {
	// blocks are those that are valid in themselves; before is the part of
	// them that precedes this one.
	blocks, before []Block
	hasReport      bool
}

// Usable returns, in order, the blocks of one compound packet that a receiver
// may act on. It leaves out those that their RFC says to discard, for their
// own contents or for want of a companion. hasReport says whether the packet
// holds a sender or receiver report. If none is left out, the result is blocks itself.
func Usable(blocks []Block, hasReport bool) []Block {
	valid := filter(blocks, func(i int) bool { return blocks[i].valid() })
	return filter(valid, func(i int) bool { return valid[i].accompanied(compound{valid, valid[:i], hasReport}) })
}

// filter returns the blocks whose indexes pass, and copies them only if some do not.
func filter(blocks []Block, passes func(i int) bool) []Block {
	kept := blocks[:0:0]
	for i, b := range blocks {
		switch {
		case !passes(i):
		case len(kept) == i:
			kept = blocks[: i+1 : i+1]
		default:
			kept = append(kept, b)
		}
	}
	return kept
}

// Needs reports whether other is a companion of b. A filter that keeps b must
// keep every block that b needs. That is enough: whatever a companion needs, b
// needs too.
func (b Block) Needs(other Block) bool {
	if !b.whole() || !other.whole() {
		return false
	}
	k := b.kind()
	listed := slices.Contains(k.companions, other.Type())
	if k.needs != nil {
		listed = k.needs(b, other)
	}
	return listed && sameSource(b, other)
}

func (b Block) valid() bool {
	k := b.kind()
	return b.whole() &&
		(!k.exact || len(b) == k.size) &&
		!slices.Contains(k.refused, b.scope()) &&
		(k.valid == nil || k.valid(b))
}

func (b Block) accompanied(c compound) bool {
	k := b.kind()
	if k.accompanied != nil {
		return k.accompanied(b, c)
	}
	return !slices.ContainsFunc(k.companions, func(t Type) bool { return !holds(c.blocks, t, b) })
}

// holds reports whether blocks has one of type t about the same stream as b.
func holds(blocks []Block, t Type, b Block) bool {
	return slices.ContainsFunc(blocks, func(other Block) bool {
		return other.Type() == t && sameSource(b, other)
	})
}

// sameSource compares two blocks that have their SSRC in the usual place.
func sameSource(a, b Block) bool { return ssrc.get(a) == ssrc.get(b) }
