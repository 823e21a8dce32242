package fastpath

import (
	"encoding/binary"
	"math"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	ipv4HeaderSize = 20
	ipv6HeaderSize = 40
)

// A Rule says which packets to forward, and how. The zero Rule forwards none.
type Rule struct {
	// Label is given to each Observation.
	Label uint64
	// A packet from Source to Local, the flow's own port, leaves as one from Outgoing to Destination.
	Source, Local, Outgoing, Destination netip.AddrPort
	// Interface is the index of the Ethernet interface that it leaves by.
	Interface int
	// Neighbour is the next hop. Its link-layer address is looked up for each packet.
	Neighbour netip.Addr
	// MTU is the largest IP packet to send. Larger ones are left to the sockets.
	MTU int
	// Packets are dropped if they come less than Spacing apart, after a Burst of them.
	Spacing time.Duration
	Burst   int
}

// Counts are a flow's totals, modulo 2³².
type Counts struct {
	// Missed packets were forwarded unobserved; Limited ones were dropped.
	Missed, Limited uint32
}

// A Flow is one direction of one media line, under whichever Rule it has now. It is
// memory shared with the kernel, and must not be used once its Program is closed.
// Counts may run alongside Set; no other calls may overlap.
type Flow struct {
	pair *relayPair
	ring uint8
}

// NewFlow returns the flow that comes in by an even port of one of the ranges. Its
// observations go to ring. Until it is closed, what reaches that port or the next while it
// has no socket is dropped in silence.
func (p *Program) NewFlow(local netip.AddrPort, ring *Ring) Flow {
	r := p.ranges[local.Addr()]
	pair := &p.pairs[r.FirstSlot+(uint32(local.Port())-r.FirstPort)/2]
	pair.PaidUntilNs, pair.Counts.Missed, pair.Counts.Limited = 0, 0, 0
	atomic.StoreUint32(&pair.Held, 1)
	return Flow{pair, ring.index}
}

// Set replaces the flow's rule. A packet that comes just then is left to the sockets.
func (f Flow) Set(r Rule) {
	var rule relayRule
	if r != (Rule{}) {
		rule = r.encode(f.ring)
	}
	if rule != f.pair.Rule {
		atomic.AddUint32(&f.pair.Version, 1)
		f.pair.Rule = rule
		atomic.AddUint32(&f.pair.Version, 1)
	}
}

// Counts returns the flow's totals so far.
func (f Flow) Counts() Counts {
	return Counts{atomic.LoadUint32(&f.pair.Counts.Missed), atomic.LoadUint32(&f.pair.Counts.Limited)}
}

// Close removes the flow from the kernel.
func (f Flow) Close() {
	f.Set(Rule{})
	atomic.StoreUint32(&f.pair.Held, 0)
}

func (r Rule) encode(ring uint8) relayRule {
	ipv6, headerSize := r.Destination.Addr().Is6(), ipv4HeaderSize
	if ipv6 {
		headerSize = ipv6HeaderSize
	}
	var neighbour [16]byte
	copy(neighbour[:], r.Neighbour.AsSlice())
	in, out := tuple(r.Source, r.Local), tuple(r.Outgoing, r.Destination)
	return relayRule{
		Label: r.Label, Ring: ring, Source: in.Source, SourcePort: in.Ports[0],
		Out: out, Ipv6: ipv6, AddressSum: addressSum(in, out),
		Ifindex: uint32(r.Interface), Neighbour: words(neighbour), NeighbourIpv6: r.Neighbour.Is6(),
		SpacingNs: uint32(r.Spacing), CreditNs: uint32(r.Spacing * time.Duration(r.Burst)),
		MaxUdpLength: uint16(min(r.MTU, math.MaxUint16) - headerSize),
	}
}

// addressSum returns what a change of addresses adds to a ones' complement sum (RFC 1624 §3).
func addressSum(in, out relayTuple) uint32 {
	var sum uint64
	for i := range in.Source {
		sum += uint64(^in.Source[i]) + uint64(^in.Destination[i]) + uint64(out.Source[i]) + uint64(out.Destination[i])
	}
	return uint32(sum % math.MaxUint32)
}

// tuple lays out addresses and ports in network order.
func tuple(source, destination netip.AddrPort) (t relayTuple) {
	t.Source, t.Destination = words(source.Addr().As16()), words(destination.Addr().As16())
	for i, port := range [...]uint16{source.Port(), destination.Port()} {
		t.Ports[i] = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, port))
	}
	return t
}

func words(address [16]byte) (w [4]uint32) {
	for i := range w {
		w[i] = binary.NativeEndian.Uint32(address[4*i:])
	}
	return w
}
