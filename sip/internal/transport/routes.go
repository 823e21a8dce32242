package transport

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxRoutes bounds the remembered routes; a full table starts afresh.
	maxRoutes = 4096
	// routeLifetime is how long a change to the system's addresses may go unseen.
	routeLifetime = 30 * time.Second
)

// routes remembers what the system has said about its addresses, which is what
// a wildcard listener needs to name itself.
type routes struct {
	mu      sync.Mutex
	expires time.Time
	sources map[netip.Addr]netip.Addr
	own     map[netip.Addr]bool
}

func (r *routes) refresh() {
	now := time.Now()
	if now.Before(r.expires) && len(r.sources) < maxRoutes {
		return
	}
	r.expires, r.sources = now.Add(routeLifetime), map[netip.Addr]netip.Addr{}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return // the last list stands
	}
	r.own = map[netip.Addr]bool{}
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
			r.own[prefix.Addr()] = true
		}
	}
}

// source returns the address that the system would send to remote from.
func (r *routes) source(remote netip.Addr) (netip.Addr, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refresh()
	if source, ok := r.sources[remote]; ok {
		return source, nil
	}
	// Connecting a UDP socket picks a route and sends nothing.
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(remote, UDP.DefaultPort())))
	if err != nil {
		return netip.Addr{}, err
	}
	defer conn.Close()
	r.sources[remote] = addrPort(conn.LocalAddr()).Addr()
	return r.sources[remote], nil
}

// isOwn reports whether addr is an address of this host.
func (r *routes) isOwn(addr netip.Addr) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refresh()
	return addr.IsLoopback() || r.own[addr]
}

// hasLeft reports whether the host can no longer send from addr. It asks the system each time.
func hasLeft(addr netip.Addr) bool {
	// Binding alone would not show it, on a host with ip_nonlocal_bind.
	conn, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)), net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, UDP.DefaultPort())))
	if err == nil {
		defer conn.Close()
	}
	return errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENETUNREACH)
}

// addrPort converts the address of a UDP or TCP socket.
func addrPort(a net.Addr) netip.AddrPort {
	return unmap(a.(interface{ AddrPort() netip.AddrPort }).AddrPort())
}
