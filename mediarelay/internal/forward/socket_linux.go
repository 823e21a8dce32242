package forward

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

var (
	ipv4Options = []socketOption{
		{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1},
		{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1},
		{unix.IPPROTO_IP, unix.IP_RECVTTL, 1},
		{unix.IPPROTO_IP, unix.IP_TOS, expedited},
		// A relay cannot make packets smaller, so routers must be free to fragment.
		{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT},
	}
	ipv6Options = []socketOption{
		{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1},
		{unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1},
		{unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1},
		{unix.IPPROTO_IPV6, unix.IPV6_TCLASS, expedited},
	}
)

func openUDP(family int) (int, error) {
	return unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
}

// rawAddress is a sockaddr_in or sockaddr_in6. The system calls here are made
// directly, because their wrappers allocate an address for each packet.
type rawAddress [unix.SizeofSockaddrInet6]byte

func (r *rawAddress) set(a netip.AddrPort) {
	binary.BigEndian.PutUint16(r[2:], a.Port())
	if a.Addr().Is4() {
		binary.NativeEndian.PutUint16(r[:], unix.AF_INET)
		*(*[4]byte)(r[4:]) = a.Addr().As4()
	} else {
		binary.NativeEndian.PutUint16(r[:], unix.AF_INET6)
		*(*[16]byte)(r[8:]) = a.Addr().As16()
	}
}

func (r *rawAddress) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(r[2:])
	if binary.NativeEndian.Uint16(r[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(r[4:])), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(r[8:])), port)
}

func (s socket) send(datagram []byte, to netip.AddrPort) error {
	var name rawAddress
	name.set(to)
	_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(s),
		uintptr(unsafe.Pointer(unsafe.SliceData(datagram))), uintptr(len(datagram)), 0,
		uintptr(unsafe.Pointer(&name)), uintptr(len(name)))
	if errno != 0 {
		return errno
	}
	return nil
}

// overflows returns how many datagrams the socket has dropped; 0 if that is unknown.
func (s socket) overflows() uint32 {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(s), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info[unix.SK_MEMINFO_DROPS]
}

// A receiver reads datagrams, each valid until its next call.
type receiver struct {
	vector  unix.Iovec
	control [120]byte // a timespec, two ints and an in6_pktinfo, with their headers
	name    rawAddress
	buffer  [maxDatagram]byte
}

func (r *receiver) receive(s socket) (datagram, bool) { return r.read(s, len(r.buffer), 0) }

// peek returns the stamp of the next datagram, and leaves it queued.
func (r *receiver) peek(s socket) (int64, bool) {
	d, ok := r.read(s, 0, unix.MSG_PEEK)
	return d.stamp, ok
}

func (r *receiver) read(s socket, size int, flags uintptr) (datagram, bool) {
	r.vector.Base = &r.buffer[0]
	r.vector.SetLen(size)
	header := unix.Msghdr{Name: &r.name[0], Namelen: uint32(len(r.name)), Iov: &r.vector, Iovlen: 1, Control: &r.control[0]}
	header.SetControllen(len(r.control))
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s), uintptr(unsafe.Pointer(&header)), flags)
	if errno != 0 {
		return datagram{}, false
	}
	d := datagram{bytes: r.buffer[:n], from: r.name.get()}
	for control := r.control[:header.Controllen]; len(control) > 0; {
		h, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		switch {
		case h.Level == unix.IPPROTO_IP && h.Type == unix.IP_PKTINFO:
			d.ifindex = (*unix.Inet4Pktinfo)(unsafe.Pointer(&data[0])).Ifindex
		case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_PKTINFO:
			d.ifindex = int32((*unix.Inet6Pktinfo)(unsafe.Pointer(&data[0])).Ifindex)
		case h.Level != unix.SOL_SOCKET:
			d.ttl = uint8(binary.NativeEndian.Uint32(data))
		case h.Type == unix.SO_RXQ_OVFL:
			d.overflows = binary.NativeEndian.Uint32(data)
		default:
			d.stamp = (*unix.Timespec)(unsafe.Pointer(&data[0])).Nano()
		}
		control = rest
	}
	return d, true
}
