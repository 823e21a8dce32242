package trace

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// maxData bounds what is kept of one packet.
const maxData = 16 << 10

// Kind is what a packet holds: SIP over one of three transports, or RTCP.
type Kind uint8

// The kinds. The first three are numbered as SIP's transports are.
const (
	UDP Kind = iota
	TCP
	TLS
	RTCP
)

func (k Kind) String() string { return setting.Name(k, []string{"udp", "tcp", "tls", "rtcp"}) }

// Packet is a SIP message or an RTCP datagram that the SBC received or sent.
type Packet struct {
	Time          time.Time
	Kind          Kind
	Sent          bool
	Local, Remote netip.AddrPort
	// Callee says which leg it was on. For SIP it is worked out when the trace is read.
	Callee bool
	Data   []byte
	// Clipped counts the bytes that are missing from the end of Data.
	Clipped int
}

// OfRTCP returns the packet of a datagram that was sent to a peer, or else received from it.
func OfRTCP(at time.Time, from, to netip.AddrPort, data []byte, sent, callee bool) Packet {
	if sent {
		from, to = to, from
	}
	return Packet{Time: at, Kind: RTCP, Sent: sent, Local: to, Remote: from, Callee: callee, Data: data}
}

// Ends returns the source and the destination.
func (p *Packet) Ends() (from, to netip.AddrPort) {
	if p.Sent {
		return p.Local, p.Remote
	}
	return p.Remote, p.Local
}

// The first byte of an encoded packet has its kind, and these.
const (
	kindMask   = 3
	sentFlag   = 4
	calleeFlag = 8
)

// encode writes p over buffer, or in a new one of the right size. Stored traces have this layout.
func (p *Packet) encode(buffer []byte) []byte {
	flags, data := byte(p.Kind), p.Data[:min(len(p.Data), maxData)]
	if p.Sent {
		flags |= sentFlag
	}
	if p.Callee {
		flags |= calleeFlag
	}
	head := append(make([]byte, 0, 64), flags)
	head = binary.AppendUvarint(head, uint64(p.Time.UnixMicro()))
	for _, end := range [...]netip.AddrPort{p.Local, p.Remote} {
		addr := end.Addr().Unmap().WithZone("")
		head, _ = addr.AppendBinary(append(head, byte(addr.BitLen()/8))) // it never fails
		head = binary.AppendUvarint(head, uint64(end.Port()))
	}
	head = binary.AppendUvarint(head, uint64(p.Clipped+len(p.Data)-len(data)))
	head = binary.AppendUvarint(head, uint64(len(data)))
	if size := len(head) + len(data); cap(buffer) < size {
		buffer = make([]byte, 0, size)
	}
	return append(append(buffer[:0], head...), data...)
}

// decoder reads what was encoded. After any fault it has nothing left, and failed is set.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) fail() { d.rest, d.failed = nil, true }

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.fail()
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

// bytes reads a length, and so many bytes.
func (d *decoder) bytes() (data []byte) {
	size := d.number()
	if size > uint64(min(len(d.rest), maxData)) {
		d.fail()
		return nil
	}
	data, d.rest = d.rest[:size:size], d.rest[size:]
	return data
}

func (d *decoder) address() netip.AddrPort {
	addr, _ := netip.AddrFromSlice(d.bytes()) // or else it is unknown
	return netip.AddrPortFrom(addr, uint16(d.number()))
}

func (d *decoder) packet() Packet {
	flags := d.number()
	return Packet{
		Kind: Kind(flags & kindMask), Sent: flags&sentFlag != 0, Callee: flags&calleeFlag != 0,
		Time: time.UnixMicro(int64(d.number())).UTC(), Local: d.address(), Remote: d.address(),
		Clipped: int(d.number()), Data: d.bytes(),
	}
}

// packets reads all that are left. Their data is part of what is being read.
func (d *decoder) packets() (all []Packet) {
	for len(d.rest) > 0 {
		all = append(all, d.packet())
	}
	return all
}
