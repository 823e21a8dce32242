//go:build !linux

package forward

import (
	"encoding/binary"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

var (
	ipv4Options = []socketOption{
		{unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1},
		{unix.IPPROTO_IP, unix.IP_RECVTTL, 1},
		{unix.IPPROTO_IP, unix.IP_TOS, expedited},
	}
	ipv6Options = []socketOption{
		{unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1},
		{unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT, 1},
		{unix.IPPROTO_IPV6, unix.IPV6_TCLASS, expedited},
	}
)

func openUDP(family int) (int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, err := unix.Socket(family, unix.SOCK_DGRAM, 0)
	if err != nil {
		return 0, err
	}
	unix.CloseOnExec(fd)
	if err := unix.SetNonblock(fd, true); err != nil {
		socket(fd).close()
		return 0, err
	}
	return fd, nil
}

func (s socket) send(datagram []byte, to netip.AddrPort) error {
	return unix.Sendto(int(s), datagram, 0, sockaddr(to))
}

// A receiver reads datagrams, each valid until its next call.
type receiver struct {
	control [128]byte
	buffer  [maxDatagram]byte
}

func (r *receiver) receive(s socket) (datagram, bool) { return r.read(s, 0) }

// peek returns the stamp of the next datagram, and leaves it queued.
func (r *receiver) peek(s socket) (int64, bool) {
	d, ok := r.read(s, unix.MSG_PEEK)
	return d.stamp, ok
}

func (r *receiver) read(s socket, flags int) (datagram, bool) {
	n, controlSize, _, from, err := unix.Recvmsg(int(s), r.buffer[:], r.control[:], flags)
	if err != nil {
		return datagram{}, false
	}
	d := datagram{bytes: r.buffer[:n]}
	switch from := from.(type) {
	case *unix.SockaddrInet4:
		d.from = netip.AddrPortFrom(netip.AddrFrom4(from.Addr), uint16(from.Port))
	case *unix.SockaddrInet6:
		d.from = netip.AddrPortFrom(netip.AddrFrom16(from.Addr), uint16(from.Port))
	}
	// Without control messages, the time and the TTL are simply unknown.
	messages, _ := unix.ParseSocketControlMessage(r.control[:controlSize])
	for _, m := range messages {
		var stamp unix.Timeval
		switch {
		case m.Header.Level == unix.SOL_SOCKET:
			copy(unsafe.Slice((*byte)(unsafe.Pointer(&stamp)), unsafe.Sizeof(stamp)), m.Data)
			d.stamp = stamp.Nano()
		case len(m.Data) == 1:
			d.ttl = m.Data[0]
		case len(m.Data) == 4:
			d.ttl = uint8(binary.NativeEndian.Uint32(m.Data))
		}
	}
	return d, true
}
