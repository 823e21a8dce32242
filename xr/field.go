package xr

import "math/bits"

// field is the place of one number in a block: the bits under mask of the size
// big-endian bytes from offset at. The zero field is always 0.
type field struct {
	at, size int
	mask     uint64
}

func u8(at int) field  { return field{at, 1, 1<<8 - 1} }
func u16(at int) field { return field{at, 2, 1<<16 - 1} }
func u24(at int) field { return field{at, 3, 1<<24 - 1} }
func u32(at int) field { return field{at, 4, 1<<32 - 1} }
func u48(at int) field { return field{at, 6, 1<<48 - 1} }
func u64(at int) field { return field{at, 8, 1<<64 - 1} }

// bits narrows the field to the adjacent bits under mask.
func (f field) bits(mask uint64) field { return field{f.at, f.size, mask} }

// plus moves the field on by n bytes, to the same place in a later entry of a list.
func (f field) plus(n int) field { return field{f.at + n, f.size, f.mask} }

// ones is the field's highest value, which most types use for "unavailable".
func (f field) ones() uint64 { return f.mask >> bits.TrailingZeros64(f.mask) }

func (f field) word(b Block) (word uint64) {
	for _, octet := range b[f.at : f.at+f.size] {
		word = word<<8 | uint64(octet)
	}
	return word
}

func (f field) get(b Block) uint64 { return f.word(b) & f.mask >> bits.TrailingZeros64(f.mask) }

func (f field) isSet(b Block) bool { return f.get(b) != 0 }

// set stores as many of v's low bits as fit.
func (f field) set(b Block, v uint64) {
	word := f.word(b)&^f.mask | v<<bits.TrailingZeros64(f.mask)&f.mask
	for i := f.at + f.size - 1; i >= f.at; i-- {
		b[i] = byte(word)
		word >>= 8
	}
}
