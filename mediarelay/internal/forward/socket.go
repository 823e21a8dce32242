package forward

import (
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// expedited is the traffic class of all that we send: DSCP EF (RFC 4594 §4.1).
const expedited = 46 << 2

// A socket is the descriptor of a non-blocking UDP socket. The net package
// would cost a goroutine for each.
type socket int32

type socketOption struct{ level, name, value int }

func newSocket(ipv6 bool) (socket, error) {
	family, options := unix.AF_INET, ipv4Options
	if ipv6 {
		family, options = unix.AF_INET6, ipv6Options
	}
	fd, err := openUDP(family)
	if err != nil {
		return 0, os.NewSyscallError("socket", err)
	}
	for _, o := range options {
		if err := unix.SetsockoptInt(fd, o.level, o.name, o.value); err != nil {
			socket(fd).close()
			return 0, os.NewSyscallError("setsockopt", err)
		}
	}
	return socket(fd), nil
}

func listen(local netip.AddrPort) (socket, error) {
	s, err := newSocket(local.Addr().Is6())
	if err != nil {
		return 0, err
	}
	if err := unix.Bind(int(s), sockaddr(local)); err != nil {
		s.close()
		return 0, os.NewSyscallError("bind", err)
	}
	return s, nil
}

func listenPair(local netip.AddrPort) (pair [2]socket, err error) {
	if pair[rtpChannel], err = listen(local); err != nil {
		return pair, err
	}
	if pair[rtcpChannel], err = listen(netip.AddrPortFrom(local.Addr(), local.Port()+1)); err != nil {
		pair[rtpChannel].close()
	}
	return pair, err
}

// mayBeReadable asks about a link's sockets in one system call.
func mayBeReadable(sockets [4]socket) bool {
	var watched [len(sockets)]unix.PollFd
	for i, s := range sockets {
		watched[i] = unix.PollFd{Fd: int32(s), Events: unix.POLLIN}
	}
	n, err := unix.Poll(watched[:], 0)
	return n > 0 || err != nil
}

func (s socket) close() { _ = unix.Close(int(s)) }

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	return &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
}
