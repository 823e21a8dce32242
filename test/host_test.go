//go:build linux

package test

import (
	"context"
	"io"
	"net"
	"net/http"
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

// spareHost returns a loopback address that no other test uses.
func spareHost() host { return host{addr: testenv.SpareAddr()} }

// private returns h, unless that is the loopback address which all tests share. There a
// socket may hear the strays of its port's last owner, or take a port that a test returns to.
func (h host) private() host {
	if h == loopback {
		return spareHost()
	}
	return h
}

// anyPort is a listening address whose port the system picks.
func (h host) anyPort() string { return netip.AddrPortFrom(h.addr, 0).String() }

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

// request makes an HTTP request on a connection of its own, and returns the answer.
func (h host) request(t *testing.T, method, url string) (status int, body string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, nil)
	must(t, err)
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: h.dial, DisableKeepAlives: true}}
	response, err := client.Do(request)
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(text)
}

// freeAddr is for a program that cannot pick its own port.
func (h host) freeAddr(t *testing.T) netip.AddrPort {
	t.Helper()
	return netip.AddrPortFrom(h.addr, testenv.FreePort(t))
}

// silentPeer returns the address of a UDP socket that is never read.
func (h host) silentPeer(t *testing.T) net.Addr {
	t.Helper()
	conn, err := h.listenUDP(netip.AddrPortFrom(h.addr, 0))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn.LocalAddr()
}
