package fib

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// rtaNexthopID is RTA_NH_ID, which package unix lacks.
const rtaNexthopID = 30

// A sender is what routing knows of a socket, besides its addresses.
type sender struct {
	class uint8
	// A cgroup can give every socket a mark or a device, as "ip vrf exec" does.
	user, mark, device uint32
}

func senderOf(socket int, class uint8) (sender, error) {
	var file unix.Stat_t
	errUser := unix.Fstat(socket, &file)
	mark, errMark := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_MARK)
	device, errDevice := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX)
	return sender{class, file.Uid, uint32(mark), uint32(device)}, errors.Join(errUser, errMark, errDevice)
}

// decide finds the way out, and whether it could be another for other ports.
func (t *Table) decide(from, to netip.AddrPort) (hop Hop, byPort bool) {
	p := t.policy()
	if p.fault != "" {
		return Hop{Obstacle: p.fault}, false
	}
	hop, byPort = t.route(from, to, t.sender.mark)
	if hop.Obstacle == Local {
		return hop, p.byPort
	}
	if slices.ContainsFunc(p.protected, func(s selector) bool { return s.covers(from, to) }) {
		return Hop{Obstacle: IPsec}, p.byPort
	}
	// What mark the firewall gives a packet cannot be known, so none may make a difference.
	for _, mark := range p.marks[family(to.Addr())] {
		// The complement stands for the marks that the rule does not match.
		for _, tried := range [...]uint32{mark, ^mark} {
			marked, multipath := t.route(from, to, tried)
			byPort = byPort || multipath
			if marked != hop {
				return Hop{Obstacle: "the route to the peer depends on a firewall mark (see ip rule)"}, byPort || p.byPort
			}
		}
	}
	return hop, byPort || p.byPort
}

// route does what "ip route get" does when it is told all about the packet.
func (t *Table) route(from, to netip.AddrPort, mark uint32) (hop Hop, multipath bool) {
	packet := []netlink.Attribute{
		{Type: unix.RTA_SRC, Data: from.Addr().AsSlice()},
		{Type: unix.RTA_IP_PROTO, Data: []byte{unix.IPPROTO_UDP}},
		{Type: unix.RTA_SPORT, Data: binary.BigEndian.AppendUint16(nil, from.Port())},
		{Type: unix.RTA_DPORT, Data: binary.BigEndian.AppendUint16(nil, to.Port())},
		numeric(unix.RTA_MARK, mark),
	}
	_, entry := t.askRoute(to.Addr(), unix.RTM_F_FIB_MATCH, packet...)
	multipath = entry.get(unix.RTA_MULTIPATH) != nil || entry.get(rtaNexthopID) != nil
	switch kind, chosen := t.askRoute(to.Addr(), 0, packet...); {
	case kind == unix.RTN_LOCAL:
		hop.Obstacle = Local
	case kind != unix.RTN_UNICAST:
		hop.Obstacle = "there is no route to the peer"
	case chosen.get(unix.RTA_ENCAP) != nil:
		hop.Obstacle = "the route to the peer encapsulates packets"
	default:
		hop = t.follow(chosen, to.Addr())
	}
	return hop, multipath
}

// follow reads a unicast route.
func (t *Table) follow(route attributes, to netip.Addr) Hop {
	index := int(route.number(unix.RTA_OIF))
	out, ok := t.known.interfaces[index]
	if !ok {
		out = remember(&t.known.interfaces, index, t.askInterface(index))
	}
	if !out.Ethernet {
		return Hop{Obstacle: fmt.Sprintf("the route to the peer leaves by %s, which is not Ethernet", cmp.Or(out.Name, "an unknown interface"))}
	}
	address := route.get(unix.RTA_GATEWAY)
	if via := route.get(unix.RTA_VIA); len(via) > 2 {
		address = via[2:] // after its family
	}
	gateway, ok := netip.AddrFromSlice(address)
	if ok {
		remember(&t.failed, gateway, t.failed[gateway])
	}
	mtu := int(parse(route.get(unix.RTA_METRICS), 0).number(unix.RTAX_MTU))
	return Hop{Interface: index, Neighbour: cmp.Or(gateway, to), MTU: min(out.mtu, cmp.Or(mtu, out.mtu))}
}

func (t *Table) askHolder(addr netip.Addr) int {
	if kind, entry := t.askRoute(addr, unix.RTM_F_FIB_MATCH); kind == unix.RTN_LOCAL {
		return int(entry.number(unix.RTA_OIF))
	}
	return 0
}

// askRoute returns the type of a route, which is 0 if there is none, and its attributes.
func (t *Table) askRoute(to netip.Addr, flags uint32, packet ...netlink.Attribute) (uint8, attributes) {
	request := rtnetlink.RouteMessage{Family: family(to), DstLength: uint8(to.BitLen()), Tos: t.sender.class, Flags: flags}
	reply := t.query(unix.RTM_GETROUTE, &request, append(packet, netlink.Attribute{Type: unix.RTA_DST, Data: to.AsSlice()},
		numeric(unix.RTA_UID, t.sender.user), numeric(unix.RTA_OIF, t.sender.device))...)
	var route rtnetlink.RouteMessage
	if route.UnmarshalBinary(reply[:min(len(reply), unix.SizeofRtMsg)]) != nil {
		return 0, nil
	}
	return route.Type, parse(reply, unix.SizeofRtMsg)
}

func family(addr netip.Addr) uint8 {
	if addr.Is4() {
		return unix.AF_INET
	}
	return unix.AF_INET6
}
