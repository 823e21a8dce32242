package transport

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"runtime"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// controlSize is room for a datagram's destination and its time of arrival.
const controlSize = 128

var errNoListener = errors.New("no listener has that local address")

func (s *socket) bindUDP() (err error) {
	if s.udp, err = net.ListenUDP(s.network("udp"), net.UDPAddrFromAddrPort(s.Addr)); err != nil {
		return err
	}
	s.Addr = addrPort(s.udp.LocalAddr())
	// Smaller buffers still work, so a refusal is no reason to stop.
	_ = s.udp.SetReadBuffer(socketBuffer)
	_ = s.udp.SetWriteBuffer(socketBuffer)
	switch s.Addr.Addr() {
	case netip.IPv4Unspecified():
		err = ipv4.NewPacketConn(s.udp).SetControlMessage(ipv4.FlagDst, true)
	case netip.IPv6Unspecified():
		err = ipv6.NewPacketConn(s.udp).SetControlMessage(ipv6.FlagDst, true)
	}
	if err == nil {
		s.raw, err = s.udp.SyscallConn()
	}
	if err == nil {
		// Without arrival times no datagram seems late, which is no reason to stop either.
		err = s.raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1) })
	}
	if err != nil {
		return errors.Join(err, s.udp.Close())
	}
	return nil
}

// readDatagrams reads in turns. After one that empties the socket it rests, so that
// the next has several messages to share the cost of waking.
func (l *Layer) readDatagrams(s *socket) {
	batch := make([]ipv4.Message, datagramsAtOnce())
	for i := range batch {
		batch[i] = ipv4.Message{Buffers: [][]byte{make([]byte, sipmsg.MaxSize)}, OOB: make([]byte, controlSize)}
	}
	conn := ipv4.NewPacketConn(s.udp) // whose ReadBatch serves for IPv6 too
	for {
		n, err := conn.ReadBatch(batch, 0)
		if err != nil {
			if l.survives(s, err) {
				continue
			}
			return
		}
		began := time.Now()
		var present netip.AddrPort
		for _, m := range batch[:n] {
			l.receiveDatagram(s, m.Buffers[0][:m.N], m.OOB[:m.NN], addrPort(m.Addr), &present)
		}
		if n < len(batch) {
			time.Sleep(turnInterval - time.Since(began))
		}
	}
}

// datagramsAtOnce returns how many one system call can read.
func datagramsAtOnce() int {
	if runtime.GOOS != "linux" {
		return 1
	}
	return maxBatch
}

// receiveDatagram keeps in present the local address that this turn has found the host still to have.
func (l *Layer) receiveDatagram(s *socket, data, control []byte, source netip.AddrPort, present *netip.AddrPort) {
	if !l.admits(UDP, source) {
		return
	}
	from := Flow{Protocol: UDP, Local: s.destination(control), Remote: source}
	switch {
	case bytes.Equal(data, ping):
		l.Send(from, pong, nil)
	case len(bytes.TrimLeft(data, "\r\n\x00 ")) == 0: // It only keeps a NAT open.
	case from.Local != *present && s.mayHaveLost(from.Local) && hasLeft(from.Local.Addr()):
		// It could end a call with no word to the other peer. The standby will get its repeat.
		l.metrics.refuse("address_left", dropped)
	default:
		*present = from.Local
		l.receive(data, from, age(control))
	}
}

// age returns the time since the system received a datagram, or 0 if it does not say.
func age(control []byte) time.Duration {
	for len(control) > 0 {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if header.Level == unix.SOL_SOCKET && header.Type == unix.SCM_TIMESTAMP {
			var arrived unix.Timeval
			if _, err := binary.Decode(data, binary.NativeEndian, &arrived); err == nil {
				return time.Since(time.Unix(arrived.Unix()))
			}
		}
		control = rest
	}
	return 0
}

// destination returns the address that a datagram was sent to.
func (s *socket) destination(control []byte) netip.AddrPort {
	var ip net.IP
	switch s.Addr.Addr() {
	case netip.IPv4Unspecified():
		if cm := new(ipv4.ControlMessage); cm.Parse(control) == nil {
			ip = cm.Dst
		}
	case netip.IPv6Unspecified():
		if cm := new(ipv6.ControlMessage); cm.Parse(control) == nil {
			ip = cm.Dst
		}
	}
	if addr, ok := netip.AddrFromSlice(ip); ok {
		return netip.AddrPortFrom(addr.Unmap(), s.Addr.Port())
	}
	return s.Addr
}

// sendDatagram makes the system call itself, because the net package would wait
// for room in the socket's buffer.
func (l *Layer) sendDatagram(f Flow, data []byte) error {
	s := l.socketOf(f)
	if s == nil {
		return errNoListener
	}
	err := s.sendmsg(f.Local.Addr(), f.Remote, data, 0)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.ENOBUFS) {
		// A full buffer is loss like any other, which retransmission mends.
		l.metrics.unsent.WithLabelValues(UDP.String()).Inc()
		return nil
	}
	return err
}

// mayHaveLost is a cheap first test for hasLeft: it has Linux find a route from local, and send nothing.
func (s *socket) mayHaveLost(local netip.AddrPort) bool {
	const routeOnly = 0x810 // MSG_CONFIRM | MSG_PROBE
	return runtime.GOOS == "linux" && s.sendmsg(local.Addr(), local, nil, routeOnly) != nil
}

func (s *socket) sendmsg(local netip.Addr, remote netip.AddrPort, data []byte, flags int) error {
	var control []byte
	switch s.Addr.Addr() {
	case netip.IPv4Unspecified():
		control = (&ipv4.ControlMessage{Src: local.AsSlice()}).Marshal()
	case netip.IPv6Unspecified():
		control = (&ipv6.ControlMessage{Src: local.AsSlice()}).Marshal()
	}
	var sendErr error
	to := sockaddr(remote)
	err := s.raw.Control(func(fd uintptr) { sendErr = unix.Sendmsg(int(fd), data, control, to, flags) })
	return errors.Join(err, sendErr)
}

func sockaddr(a netip.AddrPort) unix.Sockaddr {
	if a.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: a.Addr().As4(), Port: int(a.Port())}
	}
	sa := &unix.SockaddrInet6{Addr: a.Addr().As16(), Port: int(a.Port())}
	if zone := a.Addr().Zone(); zone != "" {
		if link, err := net.InterfaceByName(zone); err == nil {
			sa.ZoneId = uint32(link.Index)
		}
	}
	return sa
}
