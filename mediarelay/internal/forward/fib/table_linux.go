package fib

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// maxCached bounds each kind of remembered answer.
const maxCached = 4096

// Obstacles that callers tell apart.
const (
	Local = "the peer is on this host"
	IPsec = "an IPsec policy covers the peer"
)

// A Hop is the way out for a packet.
type Hop struct {
	// Interface is the index of an Ethernet interface.
	Interface int
	// Neighbour is the gateway, which may be of the other family, or else the destination.
	Neighbour netip.Addr
	MTU       int
	// Obstacle, if not empty, says why only a socket can send the packet. The rest is then zero.
	Obstacle string
}

// A Table is the routing of the network namespace in which it was opened.
type Table struct {
	sender   sender
	watchers []*netlink.Conn
	watching sync.WaitGroup
	changed  chan struct{}
	done     chan struct{}

	mu              sync.Mutex
	routing         *netlink.Conn
	ipsec, firewall *netlink.Conn // nil if the kernel has none
	known           knowledge
	// failed says of each gateway that has been an answer whether it has stopped answering.
	failed map[netip.Addr]bool
}

// knowledge is the answers since the last change.
type knowledge struct {
	policy *policy
	// hops has ports in its keys only where they may matter.
	hops       map[[2]netip.AddrPort]Hop
	interfaces map[int]Interface
	holders    map[netip.Addr]int
}

// Open opens the table for sockets that are like the one given, and send with a traffic class.
// Its owner must keep calling AwaitChange.
func Open(socket int, class uint8) (*Table, error) {
	t := &Table{changed: make(chan struct{}, 1), done: make(chan struct{})}
	if err := t.open(socket, class); err != nil {
		return nil, errors.Join(fmt.Errorf("reading routes: %w", err), t.Close())
	}
	return t, nil
}

func (t *Table) open(socket int, class uint8) (err error) {
	if t.sender, err = senderOf(socket, class); err != nil {
		return err
	}
	var errIPsec, errFirewall error
	t.routing, err = t.dial(unix.NETLINK_ROUTE, routingGroups)
	t.ipsec, errIPsec = t.dial(unix.NETLINK_XFRM, ipsecPolicyGroup)
	t.firewall, errFirewall = t.dial(unix.NETLINK_NETFILTER, nftablesGroup)
	for _, optional := range []error{errIPsec, errFirewall} {
		if !errors.Is(optional, unix.EPROTONOSUPPORT) {
			err = errors.Join(err, optional)
		}
	}
	return err
}

// dial returns a connection for questions to a part of the kernel, whose changes it also watches.
func (t *Table) dial(family int, groups uint32) (*netlink.Conn, error) {
	conn, err := netlink.Dial(family, nil)
	if err != nil {
		return nil, err
	}
	return conn, t.watch(family, groups)
}

// Lookup returns the way out for a datagram from a local port.
func (t *Table) Lookup(from, to netip.AddrPort) Hop {
	t.mu.Lock()
	defer t.mu.Unlock()
	ports := [2]netip.AddrPort{from, to}
	hosts := [2]netip.AddrPort{netip.AddrPortFrom(from.Addr(), 0), netip.AddrPortFrom(to.Addr(), 0)}
	for _, key := range [...][2]netip.AddrPort{hosts, ports} {
		if hop, ok := t.known.hops[key]; ok {
			return hop
		}
	}
	hop, byPort := t.decide(from, to)
	if byPort {
		return remember(&t.known.hops, ports, hop)
	}
	return remember(&t.known.hops, hosts, hop)
}

// Holder returns the index of the interface that has an address, or 0 if it is not this host's.
func (t *Table) Holder(addr netip.Addr) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if index, ok := t.known.holders[addr]; ok {
		return index
	}
	return remember(&t.known.holders, addr, t.askHolder(addr))
}

// Interface returns the zero Interface if there is none with the index.
func (t *Table) Interface(index int) Interface {
	t.mu.Lock()
	defer t.mu.Unlock()
	// Not from memory: traffic can tell of a new interface sooner than its notice does.
	return t.askInterface(index)
}

func remember[K comparable, V any](answers *map[K]V, question K, answer V) V {
	if *answers == nil || len(*answers) == maxCached {
		*answers = map[K]V{}
	}
	(*answers)[question] = answer
	return answer
}

// Close ends AwaitChange. Lookup finds no way out afterwards.
func (t *Table) Close() (err error) {
	close(t.done)
	for _, conn := range t.watchers {
		err = errors.Join(err, conn.Close())
	}
	t.watching.Wait()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.known = knowledge{}
	for _, conn := range []*netlink.Conn{t.routing, t.ipsec, t.firewall} {
		if conn != nil {
			err = errors.Join(err, conn.Close())
		}
	}
	return err
}
