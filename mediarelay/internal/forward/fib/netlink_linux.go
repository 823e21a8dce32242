package fib

import (
	"encoding/binary"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// maxReply is ample for one route or one interface.
const maxReply = 16 << 10

var native = binary.NativeEndian

// netlink is a non-blocking rtnetlink socket. The kernel answers a query
// before the call that sends it returns.
type netlink struct {
	fd    int
	reply [maxReply]byte
}

func openNetlink(groups uint32) (*netlink, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	if err := unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups}); err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("bind", err)
	}
	return &netlink{fd: fd}, nil
}

// hop does what "ip route get TO from FROM" does.
func (n *netlink) hop(from, to netip.Addr) Hop {
	family := byte(unix.AF_INET6)
	if to.Is4() {
		family = unix.AF_INET
	}
	request := make([]byte, unix.SizeofRtMsg)
	request[0], request[1], request[2] = family, byte(to.BitLen()), byte(from.BitLen())
	request = appendAddress(appendAddress(request, unix.RTA_DST, to), unix.RTA_SRC, from)

	const typeOffset = 7 // of rtm_type
	route := n.query(unix.RTM_GETROUTE, request)
	if len(route) < unix.SizeofRtMsg || route[typeOffset] != unix.RTN_UNICAST {
		return Hop{}
	}
	attributes := route[unix.SizeofRtMsg:]
	if attribute(attributes, unix.RTA_ENCAP) != nil {
		return Hop{}
	}
	// Read before the next query overwrites the reply.
	ifindex := number(attributes, unix.RTA_OIF)
	routeMTU := number(attribute(attributes, unix.RTA_METRICS), unix.RTAX_MTU)
	mtu := n.ethernetMTU(ifindex)
	if mtu == 0 {
		return Hop{}
	}
	if routeMTU > 0 {
		mtu = min(mtu, routeMTU)
	}
	return Hop{Interface: ifindex, MTU: mtu}
}

// ethernetMTU returns the MTU of an Ethernet interface, and 0 for any other.
func (n *netlink) ethernetMTU(ifindex int) int {
	const typeOffset, indexOffset = 2, 4 // of ifi_type and ifi_index
	request := make([]byte, unix.SizeofIfInfomsg)
	native.PutUint32(request[indexOffset:], uint32(ifindex))
	link := n.query(unix.RTM_GETLINK, request)
	if len(link) < unix.SizeofIfInfomsg || native.Uint16(link[typeOffset:]) != unix.ARPHRD_ETHER {
		return 0
	}
	return number(link[unix.SizeofIfInfomsg:], unix.IFLA_MTU)
}

// query returns the body of the reply, or nil if the kernel refused.
func (n *netlink) query(kind uint16, body []byte) []byte {
	request := make([]byte, unix.SizeofNlMsghdr, unix.SizeofNlMsghdr+len(body))
	native.PutUint32(request, uint32(cap(request)))
	native.PutUint16(request[4:], kind)
	native.PutUint16(request[6:], unix.NLM_F_REQUEST)
	if _, err := unix.Write(n.fd, append(request, body...)); err != nil {
		return nil
	}
	size, err := unix.Read(n.fd, n.reply[:])
	if err != nil {
		return nil
	}
	messages, err := syscall.ParseNetlinkMessage(n.reply[:size])
	if err != nil || len(messages) == 0 || messages[0].Header.Type == unix.NLMSG_ERROR {
		return nil
	}
	return messages[0].Data
}

func appendAddress(b []byte, kind uint16, addr netip.Addr) []byte {
	b = native.AppendUint16(b, uint16(unix.SizeofRtAttr+addr.BitLen()/8))
	return append(native.AppendUint16(b, kind), addr.AsSlice()...)
}

// attribute returns the value of one of a run of attributes, or nil.
func attribute(run []byte, kind uint16) []byte {
	for len(run) >= unix.SizeofRtAttr {
		size := int(native.Uint16(run))
		if size < unix.SizeofRtAttr || size > len(run) {
			break
		}
		if native.Uint16(run[2:])&^unix.NLA_F_NESTED == kind {
			return run[unix.SizeofRtAttr:size]
		}
		run = run[min(len(run), (size+unix.RTA_ALIGNTO-1)&^(unix.RTA_ALIGNTO-1)):]
	}
	return nil
}

// number returns the value of a 32-bit attribute, or 0.
func number(run []byte, kind uint16) int {
	if value := attribute(run, kind); len(value) == 4 {
		return int(native.Uint32(value))
	}
	return 0
}
