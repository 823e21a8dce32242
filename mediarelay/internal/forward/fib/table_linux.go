package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// maxCached bounds the remembered answers. Trunks have far fewer media gateways.
const maxCached = 4096

// A Hop is the way out for a packet. The zero Hop means that it does not leave
// by an Ethernet interface: it is local, has no route, or takes a tunnel.
type Hop struct {
	Interface int
	MTU       int
}

// A Table is the routing table of the network namespace in which it was opened.
type Table struct {
	changes *netlink.Conn

	mu      sync.Mutex
	queries *netlink.Conn
	cache   map[[2]netip.Addr]Hop
}

// Open opens the routing table. Its owner must keep calling AwaitChange.
func Open() (*Table, error) {
	queries, err := netlink.Dial(unix.NETLINK_ROUTE, nil)
	if err != nil {
		return nil, fmt.Errorf("reading routes: %w", err)
	}
	const ipv6Rules = 1 << (unix.RTNLGRP_IPV6_RULE - 1)
	const groups = unix.RTMGRP_LINK | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV4_RULE | unix.RTMGRP_IPV6_ROUTE | ipv6Rules
	changes, err := netlink.Dial(unix.NETLINK_ROUTE, &netlink.Config{Groups: groups})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("watching routes: %w", err), queries.Close())
	}
	return &Table{changes: changes, queries: queries, cache: map[[2]netip.Addr]Hop{}}, nil
}

// Lookup returns the way out for a packet from a local address.
func (t *Table) Lookup(from, to netip.Addr) Hop {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := [2]netip.Addr{from, to}
	hop, known := t.cache[key]
	if !known && t.cache != nil {
		if len(t.cache) == maxCached {
			clear(t.cache)
		}
		hop = t.hop(from, to)
		t.cache[key] = hop
	}
	return hop
}

// IsEthernet reports whether an interface carries Ethernet frames.
func (t *Table) IsEthernet(ifindex int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.ethernetMTU(uint32(ifindex)) > 0
}

// AwaitChange waits until a route, a rule or an interface has changed, and
// reports true; or until the table is closed.
func (t *Table) AwaitChange() bool {
	conn, err := t.changes.SyscallConn()
	if err != nil {
		return false
	}
	err = conn.Read(func(fd uintptr) (changed bool) {
		for {
			// All waiting notices are dropped unread: what changed does not matter, nor whether some were lost.
			if _, err := unix.Read(int(fd), make([]byte, 1)); err != nil && !errors.Is(err, unix.ENOBUFS) {
				return changed
			}
			changed = true
		}
	})
	t.mu.Lock()
	defer t.mu.Unlock()
	// Linux gives notice of a deletion before it makes it. A question about an interface
	// waits for the change to end; one about a route could get the old answer.
	if t.cache != nil {
		const loopback = 1
		t.ethernetMTU(loopback)
	}
	clear(t.cache)
	return err == nil
}

// Close ends AwaitChange. Lookup finds no way out afterwards.
func (t *Table) Close() error {
	err := t.changes.Close()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cache = nil
	return errors.Join(err, t.queries.Close())
}
