package testenv

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
)

// These ports are above the default media range, and below those that the system
// hands out by itself, so nothing takes one unasked.
const firstPort, endPort = 30200, 32768

// FreePort returns a port for a program that cannot pick its own, or that must find
// it free after a restart. Until the test ends, no other test in any process is given it.
func FreePort(tb testing.TB) uint16 {
	tb.Helper()
	const attempts = 100
	for range attempts {
		// A socket on the even port below is the claim to it.
		even := uint16(firstPort + 2*rand.N((endPort-firstPort)/2))
		claim, err := net.ListenPacket("udp", onLoopback(even))
		if err != nil {
			continue
		}
		tb.Cleanup(func() { claim.Close() })
		if unused(onLoopback(even + 1)) {
			return even + 1
		}
	}
	tb.Fatalf("no port from %d to %d is free", firstPort, endPort-1)
	return 0
}

func onLoopback(port uint16) string {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port).String()
}

// unused reports whether addr can be bound for both UDP and TCP.
func unused(addr string) bool {
	udp, err := net.ListenPacket("udp", addr)
	if err != nil {
		return false
	}
	defer udp.Close()
	tcp, err := net.Listen("tcp", addr)
	if err != nil {
		return false
	}
	return tcp.Close() == nil
}
