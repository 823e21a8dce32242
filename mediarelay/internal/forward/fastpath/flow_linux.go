package fastpath

import (
	"encoding/binary"
	"errors"
	"math"
	"net/netip"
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
	// MTU is the largest IP packet to send. Larger ones are left to the sockets.
	MTU int
}

// A Flow is one direction of one media line, under whichever Rule it has now.
// Missed may run alongside Set or Close; no other calls may overlap.
type Flow struct {
	maps *relayMaps
	id   uint32
	ring uint32
	rule Rule
	// counting is true once the flow has an entry in the map of missed observations.
	counting bool
	// missed receives that entry; a local variable would be allocated.
	missed uint32
}

// NewFlow returns a flow whose observations go to ring and bear id, which no
// other flow may have.
func (p *Program) NewFlow(id uint32, ring *Ring) Flow {
	return Flow{maps: &p.objects.relayMaps, id: id, ring: ring.index}
}

// Set replaces the flow's rule. After an error it has none.
func (f *Flow) Set(r Rule) error {
	if r == f.rule {
		return nil
	}
	if old := f.rule; old != (Rule{}) {
		f.rule = Rule{}
		if err := f.maps.Flows.Delete(tuple(old.Source, old.Local)); err != nil {
			return err
		}
	}
	if r == (Rule{}) {
		return nil
	}
	if !f.counting {
		if err := f.maps.Missed.Put(f.id, uint32(0)); err != nil {
			return err
		}
		f.counting = true
	}
	ipv6, headerSize := r.Destination.Addr().Is6(), ipv4HeaderSize
	if ipv6 {
		headerSize = ipv6HeaderSize
	}
	err := f.maps.Flows.Put(tuple(r.Source, r.Local), &relayFlow{
		Out:          *tuple(r.Outgoing, r.Destination),
		Id:           f.id,
		Ring:         f.ring,
		Ifindex:      uint32(r.Interface),
		MaxUdpLength: uint16(min(r.MTU, math.MaxUint16) - headerSize),
		Ipv6:         ipv6,
	})
	if err == nil {
		f.rule = r
	}
	return err
}

// Missed returns how many packets have been forwarded unobserved, modulo 2³².
// It reports false if the flow has never had a rule, or is closed.
func (f *Flow) Missed() (n uint32, ok bool) {
	err := f.maps.Missed.Lookup(&f.id, &f.missed)
	return f.missed, err == nil
}

// Close removes the flow from the kernel.
func (f *Flow) Close() error {
	err := f.Set(Rule{})
	if f.counting {
		f.counting = false
		err = errors.Join(err, f.maps.Missed.Delete(f.id))
	}
	return err
}

// tuple lays out addresses and ports in network order.
func tuple(source, destination netip.AddrPort) *relayTuple {
	var t relayTuple
	from, to := source.Addr().As16(), destination.Addr().As16()
	for i := range t.Source {
		t.Source[i] = binary.NativeEndian.Uint32(from[4*i:])
		t.Destination[i] = binary.NativeEndian.Uint32(to[4*i:])
	}
	for i, port := range [...]uint16{source.Port(), destination.Port()} {
		t.Ports[i] = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, port))
	}
	return &t
}
