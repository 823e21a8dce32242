package testenv

import (
	"math/rand/v2"
	"net/netip"
)

// SpareAddr returns a loopback address that no other test, in any process, is likely to
// use. A socket there hears no strays, and a port that is freed there stays free.
func SpareAddr() netip.Addr {
	octet := func() byte { return byte(1 + rand.N(254)) }
	return netip.AddrFrom4([4]byte{127, octet(), octet(), octet()})
}
