package fib

import (
	"net/netip"

	"github.com/jsimonetti/rtnetlink/v2"
	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// hop does what "ip route get TO from FROM" does. Package rtnetlink has no field
// for the source or for a tunnel, so those attributes are handled here.
func (t *Table) hop(from, to netip.Addr) Hop {
	request := rtnetlink.RouteMessage{Family: unix.AF_INET6, DstLength: uint8(to.BitLen()), SrcLength: uint8(from.BitLen())}
	if to.Is4() {
		request.Family = unix.AF_INET
	}
	reply := t.query(unix.RTM_GETROUTE, &request,
		netlink.Attribute{Type: unix.RTA_DST, Data: to.AsSlice()}, netlink.Attribute{Type: unix.RTA_SRC, Data: from.AsSlice()})
	var route rtnetlink.RouteMessage
	if route.UnmarshalBinary(reply) != nil || route.Type != unix.RTN_UNICAST || seek(reply[unix.SizeofRtMsg:], unix.RTA_ENCAP) != nil {
		return Hop{}
	}
	mtu := t.ethernetMTU(route.Attributes.OutIface)
	if mtu == 0 {
		return Hop{}
	}
	if metrics := route.Attributes.Metrics; metrics != nil && metrics.MTU > 0 {
		mtu = min(mtu, metrics.MTU)
	}
	return Hop{Interface: int(route.Attributes.OutIface), MTU: int(mtu)}
}

// ethernetMTU returns the MTU of an Ethernet interface, and 0 for any other.
func (t *Table) ethernetMTU(ifindex uint32) uint32 {
	reply := t.query(unix.RTM_GETLINK, &rtnetlink.LinkMessage{Index: ifindex})
	// Package rtnetlink gets only the header: it would refuse the attributes of a
	// kernel that has more interface counters than it knows of.
	header := reply[:min(len(reply), unix.SizeofIfInfomsg)]
	var link rtnetlink.LinkMessage
	if link.UnmarshalBinary(header) != nil || link.Type != unix.ARPHRD_ETHER {
		return 0
	}
	if mtu := seek(reply[len(header):], unix.IFLA_MTU); mtu != nil {
		return mtu.Uint32()
	}
	return 0
}

// query returns the body of the reply, or nil if the kernel refused.
func (t *Table) query(kind netlink.HeaderType, request rtnetlink.Message, attributes ...netlink.Attribute) []byte {
	head, errHead := request.MarshalBinary()
	tail, errTail := netlink.MarshalAttributes(attributes)
	if errHead != nil || errTail != nil {
		return nil
	}
	replies, err := t.queries.Execute(netlink.Message{Header: netlink.Header{Type: kind, Flags: netlink.Request}, Data: append(head, tail...)})
	if err != nil || len(replies) == 0 {
		return nil
	}
	return replies[0].Data
}

// seek returns a decoder that stands at the attribute of a kind, or nil.
func seek(attributes []byte, kind uint16) *netlink.AttributeDecoder {
	decoder, err := netlink.NewAttributeDecoder(attributes)
	for err == nil && decoder.Next() {
		if decoder.Type() == kind {
			return decoder
		}
	}
	return nil
}
