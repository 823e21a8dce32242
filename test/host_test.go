//go:build linux

package test

import (
	"context"
	"net"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// A host is a place to run programs and open sockets.
type host struct {
	namespace *testenv.Namespace // nil for this machine's own network
	addr      netip.Addr
}

var loopback = host{addr: netip.MustParseAddr("127.0.0.1")}

// isolated returns a host with nothing but a loopback of its own, for peers
// that might otherwise reach out to a network.
func isolated(t *testing.T) host {
	return host{testenv.NewNamespace(t), loopback.addr}
}

func (h host) command(program string, args ...string) *exec.Cmd {
	if h.namespace == nil {
		return exec.Command(program, args...)
	}
	return h.namespace.Command(program, args...)
}

func (h host) do(f func()) {
	if h.namespace == nil {
		f()
		return
	}
	h.namespace.Do(f)
}

func (h host) listenUDP(addr netip.AddrPort) (conn *net.UDPConn, err error) {
	h.do(func() { conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)) })
	return conn, err
}

func (h host) dial(ctx context.Context, network, addr string) (conn net.Conn, err error) {
	h.do(func() { conn, err = new(net.Dialer).DialContext(ctx, network, addr) })
	return conn, err
}

// freeAddr finds a port for a program that cannot pick its own.
func (h host) freeAddr(t *testing.T, transport string) netip.AddrPort {
	t.Helper()
	anyPort := netip.AddrPortFrom(h.addr, 0)
	if transport == "udp" {
		conn, err := h.listenUDP(anyPort)
		must(t, err)
		defer conn.Close()
		return netip.MustParseAddrPort(conn.LocalAddr().String())
	}
	var listener net.Listener
	var err error
	h.do(func() { listener, err = net.Listen(transport, anyPort.String()) })
	must(t, err)
	defer listener.Close()
	return netip.MustParseAddrPort(listener.Addr().String())
}
