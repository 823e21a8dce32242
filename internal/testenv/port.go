package testenv

import (
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"syscall"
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
		if unused(even + 1) {
			return even + 1
		}
	}
	tb.Fatalf("no port from %d to %d is free", firstPort, endPort-1)
	return 0
}

func onLoopback(port uint16) string {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port).String()
}

// unused reports whether a port can be bound for both UDP and TCP, with no trace of
// an old connection. No child is forked meanwhile, as it would hold the port until it ran.
func unused(port uint16) bool {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	for _, kind := range []int{syscall.SOCK_DGRAM, syscall.SOCK_STREAM} {
		socket, err := syscall.Socket(syscall.AF_INET, kind, 0)
		if err != nil {
			return false
		}
		err = syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: int(port)})
		if errors.Join(err, syscall.Close(socket)) != nil {
			return false
		}
	}
	return true
}
