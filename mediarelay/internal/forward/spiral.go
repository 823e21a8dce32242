package forward

import "net/netip"

// maxPasses bounds how often one call's media may pass through this node.
const maxPasses = 8

// loops reports whether sending to an address must be refused because it is one
// of our own ports. That is allowed only for a spiral: the port is another
// call's, whose SDP names this leg in turn.
//
// So a leg is fed by at most one other, and media can be traced back to where it
// came in. It loops if that path leads through this call again.
func (g *leg) loops(to netip.AddrPort) bool {
	ports := g.link.forwarder.ports
	next := ports.owner(to)
	if next == nil {
		return false
	}
	if next.link.call == g.link.call || next.partner() != g {
		return true
	}
	in := g.other()
	for range maxPasses - 1 {
		feeder := in.partner()
		if feeder == nil {
			return false
		}
		if feeder.link.call == g.link.call {
			return true
		}
		in = feeder.other()
	}
	return true
}

// partner returns the leg of ours that this leg's SDP names, or nil. It needs no lock.
func (g *leg) partner() *leg {
	if signalled := g.signalled.Load(); signalled != nil {
		return g.link.forwarder.ports.owner(*signalled)
	}
	return nil
}
