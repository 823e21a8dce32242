//go:build !race

package sdes

import (
	"encoding/binary"
	"strings"
	"testing"
)

// The race detector would empty the pool in which pion keeps its buffers.
func TestSRTPAllocatesNothing(t *testing.T) {
	var ours, theirs Keyring
	plain, wire, opened := packet(1, 0, strings.Repeat("x", 160)), make([]byte, 1500), make([]byte, 1500)
	for i := range suites {
		out, in := must(ours.Cipher(choose(t, theirs.Offer()[i]), nil)), must(theirs.Cipher(choose(t, ours.Offer()[i]), nil))
		if n := testing.AllocsPerRun(200, func() {
			binary.BigEndian.PutUint16(plain[2:], binary.BigEndian.Uint16(plain[2:])+1)
			must(in.Open(opened, must(out.Seal(wire, plain))))
		}); n != 0 {
			t.Errorf("%s: %v allocations for each packet", out.Suite(), n)
		}
	}
}
