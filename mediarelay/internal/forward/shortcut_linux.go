package forward

import "github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"

// safeIPv6MTU is what every IPv6 path carries (RFC 8200 §5). Larger packets go
// by the sockets, which heed Packet Too Big.
const safeIPv6MTU = 1280

// A kernelShortcut is a leg's flow in the eBPF program.
type kernelShortcut struct {
	leg       *leg
	collector *collector
	flow      *fastpath.Flow // set under link.mu
}

func (k *kernelForwarder) newShortcut(g *leg) shortcut {
	if !k.served[g.local.Addr()] {
		return nil
	}
	c := k.collectors[g.link.loop]
	g.progress = flowProgress{serial: k.lastFlow.Add(1), expected: viaSocket}
	flow, err := k.program.NewFlow(g.local, g.flowID(), c.ring)
	if err != nil {
		k.warn(err)
		return nil
	}
	return &kernelShortcut{g, c, flow}
}

func (s *kernelShortcut) update() {
	rule := s.rule()
	if rule != (fastpath.Rule{}) {
		s.leg.link.usedShortcut.Store(true)
	}
	s.collector.kernel.warn(s.flow.Set(rule))
}

// rule returns the zero Rule if the leg's RTP must stay on the sockets.
func (s *kernelShortcut) rule() fastpath.Rule {
	k, in, out := s.collector.kernel, s.leg, s.leg.other()
	source, r := in.latches[rtpChannel].mediaSource(), out.route(rtpChannel)
	if in.peer.Opaque || in.peer.Cipher != nil || out.peer.Cipher != nil {
		return fastpath.Rule{}
	}
	// Only the sockets can check each packet for a loop, so they keep all that goes to our addresses.
	if !source.IsValid() || !r.to.IsValid() || r.forbidden || k.ports.behind(r.to.Addr()) != nil {
		return fastpath.Rule{}
	}
	hop := k.routes.Lookup(out.local.Addr(), r.to.Addr())
	if hop.Interface == 0 {
		return fastpath.Rule{}
	}
	if r.to.Addr().Is6() {
		hop.MTU = min(hop.MTU, safeIPv6MTU)
	}
	return fastpath.Rule{
		Source: source, Local: in.local, Outgoing: out.local, Destination: r.to,
		Interface: hop.Interface, MTU: hop.MTU, Spacing: k.mediaLimit.spacing, Burst: k.mediaLimit.burst,
	}
}

func (s *kernelShortcut) bypassed() (missed, limited uint32) {
	g := s.leg
	g.progress.expected = viaSocket
	if g.link.usedShortcut.Load() && !g.catchingUp {
		if totals, ok := s.flow.Counts(); ok {
			return s.collector.count(&g.progress, totals)
		}
	}
	return 0, 0
}

func (s *kernelShortcut) close() {
	s.bypassed() // for the metrics
	if k := s.collector.kernel; !k.suspended.Load() {
		k.warn(s.flow.Close())
	}
}
