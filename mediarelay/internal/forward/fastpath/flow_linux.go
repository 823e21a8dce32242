package fastpath

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/cilium/ebpf"
)

const (
	ipv4HeaderSize = 20
	ipv6HeaderSize = 40
)

// A Rule says which packets to forward, and how. The zero Rule forwards none.
type Rule struct {
	// A packet from Source to Local leaves as one from Outgoing to Destination.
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

// A Flow is one direction of one media line, under whichever Rule it has now.
// Counts may run alongside Set; no other calls may overlap.
type Flow struct {
	maps *relayMaps
	id   uint64
	ring uint32
	slot uint32
	// entry is what the kernel has. usage receives the pair's entry; a local variable would be allocated.
	entry relayLockedFlow
	usage relayUsage
}

// NewFlow returns the flow that comes in by an even port of one of the ranges. Its
// observations go to ring and bear id, which no other flow may have. Until it is closed,
// what reaches that port or the next while it has no socket is dropped in silence.
func (p *Program) NewFlow(local netip.AddrPort, id uint64, ring *Ring) (*Flow, error) {
	r := p.ranges[local.Addr()]
	f := &Flow{maps: &p.objects.relayMaps, id: id, ring: ring.index, slot: r.FirstSlot + (uint32(local.Port())-r.FirstPort)/2}
	f.usage.Held = true
	return f, f.maps.Pairs.Put(&f.slot, &f.usage)
}

// Set replaces the flow's rule. After an error it has the one before.
func (f *Flow) Set(r Rule) error {
	var entry relayLockedFlow
	if flow := &entry.Flow; r != (Rule{}) {
		ipv6, headerSize := r.Destination.Addr().Is6(), ipv4HeaderSize
		if ipv6 {
			headerSize = ipv6HeaderSize
		}
		flow.In, flow.Out = tuple(r.Source, r.Local), tuple(r.Outgoing, r.Destination)
		flow.Id, flow.Ring, flow.Ifindex = f.id, f.ring, uint32(r.Interface)
		var neighbour [16]byte
		copy(neighbour[:], r.Neighbour.AsSlice())
		flow.Neighbour, flow.NeighbourIpv6 = words(neighbour), r.Neighbour.Is6()
		flow.SpacingNs, flow.CreditNs = uint32(r.Spacing), uint32(r.Spacing*time.Duration(r.Burst))
		flow.MaxUdpLength, flow.Ipv6 = uint16(min(r.MTU, math.MaxUint16)-headerSize), ipv6
	}
	before := f.entry
	if entry == before {
		return nil
	}
	f.entry = entry
	err := f.maps.Flows.Update(&f.slot, &f.entry, ebpf.UpdateLock)
	if err != nil {
		f.entry = before
	}
	return err
}

// Counts reports false if they cannot be read.
func (f *Flow) Counts() (Counts, bool) {
	err := f.maps.Pairs.Lookup(&f.slot, &f.usage)
	return Counts{f.usage.Counts.Missed, f.usage.Counts.Limited}, err == nil
}

// Close removes the flow from the kernel.
func (f *Flow) Close() error {
	return errors.Join(f.Set(Rule{}), f.maps.Pairs.Put(&f.slot, new(relayUsage)))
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
