package fib

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	routingGroups = unix.RTMGRP_LINK | unix.RTMGRP_NEIGH | unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV6_IFADDR |
		unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_ROUTE | unix.RTMGRP_IPV4_RULE |
		1<<(unix.RTNLGRP_IPV6_RULE-1) | 1<<(unix.RTNLGRP_NEXTHOP-1)

	// maxAge is how long answers are trusted. Linux gives no notice of an ICMP
	// redirect, a path's MTU or a new setting for multipath hashing.
	maxAge = 2 * time.Minute
)

// AwaitChange waits until an answer may have changed, and reports true; or until the table is closed.
func (t *Table) AwaitChange() bool {
	select {
	case <-t.done:
		return false
	case <-t.changed:
	case <-time.After(maxAge):
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	// Linux gives notice of a deletion before it makes it. A question about an interface
	// waits for the change to end; one about a route could get the old answer.
	const loopback = 1
	t.askInterface(loopback)
	t.known = knowledge{}
	select {
	case <-t.done: // a change may have been waiting too
		return false
	default:
		return true
	}
}

func (t *Table) watch(family int, groups uint32) error {
	conn, err := netlink.Dial(family, &netlink.Config{Groups: groups})
	if err != nil {
		return err
	}
	t.watchers = append(t.watchers, conn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	t.watching.Go(func() {
		notice := make([]byte, 512) // enough for a neighbour's; the others are not read
		// Read ends when the connection is closed.
		_ = raw.Read(func(fd uintptr) bool {
			for {
				n, err := unix.Read(int(fd), notice)
				lost := errors.Is(err, unix.ENOBUFS)
				if err != nil && !lost {
					return false
				}
				if lost || family != unix.NETLINK_ROUTE || t.matters(notice[:n]) {
					select {
					case t.changed <- struct{}{}:
					default:
					}
				}
			}
		})
	})
	return nil
}

// matters passes over the many notices about neighbours, except that a gateway has
// failed or recovered: Linux may then choose another, with no change to any route.
func (t *Table) matters(notice []byte) bool {
	const typeOffset, stateOffset = 4, unix.SizeofNlMsghdr + 8
	if len(notice) < unix.SizeofNlMsghdr+unix.SizeofNdMsg {
		return true
	}
	if kind := binary.NativeEndian.Uint16(notice[typeOffset:]); kind < unix.RTM_NEWNEIGH || kind > unix.RTM_GETNEIGH {
		return true
	}
	addr, _ := netip.AddrFromSlice(parse(notice, unix.SizeofNlMsghdr+unix.SizeofNdMsg).get(unix.NDA_DST))
	failed := binary.NativeEndian.Uint16(notice[stateOffset:])&(unix.NUD_FAILED|unix.NUD_INCOMPLETE) != 0
	t.mu.Lock()
	defer t.mu.Unlock()
	before, isGateway := t.failed[addr]
	if isGateway {
		t.failed[addr] = failed
	}
	return isGateway && failed != before
}
