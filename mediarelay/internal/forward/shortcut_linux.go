package forward

import (
	"cmp"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fib"
)

const (
	// safeIPv6MTU is what every IPv6 path carries (RFC 8200 §5). Larger packets go
	// by the sockets, which heed Packet Too Big.
	safeIPv6MTU = 1280

	// A stray is a packet that comes by the socket although the kernel has its flow, as the one
	// that latches does. After so many in a row, the socket is asked where they arrive, and
	// then the log is told.
	straysToAsk, straysToLog = 2, 100
)

// A kernelShortcut is a leg's flow in the eBPF program.
type kernelShortcut struct {
	leg       *leg
	collector *collector
	flow      *fastpath.Flow // set under link.mu
	// withheld is why the kernel has not been given the flow. It is guarded by link.mu.
	withheld Detour
	given    atomic.Bool
	// strays counts the present run of them. It is guarded by loop.mu.
	strays uint8
	// strayInterface is where they arrive; 0 if that is not known.
	strayInterface atomic.Int32
}

func (k *kernelForwarder) newShortcut(g *leg) shortcut {
	c := k.collectors[g.link.loop]
	g.progress = flowProgress{serial: k.lastFlow.Add(1), expected: viaSocket}
	flow, err := k.program.NewFlow(g.local, g.flowID(), c.ring)
	if err != nil {
		k.warn(err)
		return nil
	}
	return &kernelShortcut{leg: g, collector: c, flow: flow}
}

func (s *kernelShortcut) update() {
	k := s.collector.kernel
	rule, detour := s.rule()
	given := rule != fastpath.Rule{}
	if given {
		s.leg.link.usedShortcut.Store(true)
	}
	k.warn(s.flow.Set(rule))
	s.given.Store(given)
	s.withheld = detour
	k.logDetour(detour, s.leg)
}

// rule returns the zero Rule if no RTP flows, or with the reason why it must stay on the sockets.
func (s *kernelShortcut) rule() (none fastpath.Rule, _ Detour) {
	k, in, out := s.collector.kernel, s.leg, s.leg.other()
	source, to := in.latches[rtpChannel].mediaSource(), out.route(rtpChannel).to
	switch {
	case !in.flows():
		return none, Detour{}
	case in.peer.Opaque:
		return none, Detour{"the media is not RTP", true}
	case in.peer.Cipher != nil || out.peer.Cipher != nil:
		return none, Detour{"SRTP is decrypted or encrypted here", true}
	case k.ports.behind(to.Addr()) != nil: // only the sockets can check each packet for a loop
		return none, Detour{fib.Local, true}
	case k.routes.Holder(in.local.Addr()) == 0:
		return none, Detour{Cause: "the media address " + in.local.Addr().String() + " is not on this host"}
	}
	hop := k.routes.Lookup(out.local, to)
	// What this host sends passes no interface, and only the stack can refuse what IPsec should have protected.
	if back := k.routes.Lookup(in.local, source); back.Obstacle == fib.Local || back.Obstacle == fib.IPsec {
		hop = back
	}
	if hop.Obstacle != "" {
		return none, Detour{hop.Obstacle, hop.Obstacle == fib.Local}
	}
	if to.Addr().Is6() {
		hop.MTU = min(hop.MTU, safeIPv6MTU)
	}
	return fastpath.Rule{
		Source: source, Local: in.local, Outgoing: out.local, Destination: to,
		Interface: hop.Interface, Neighbour: hop.Neighbour, MTU: hop.MTU,
		Spacing: k.mediaLimit.spacing, Burst: k.mediaLimit.burst,
	}, Detour{}
}

func (s *kernelShortcut) detour() Detour {
	index := int(s.strayInterface.Load())
	if !s.given.Load() || index == 0 {
		return s.withheld
	}
	state := s.collector.kernel.entrances.get(index)
	if state.name == "" {
		return Detour{"the kernel forwarder is about to attach where the media arrives", true}
	}
	return Detour{Cause: cmp.Or(state.obstacle, "packets that arrive on "+state.name+" are too large, or of a kind that only the sockets take")}
}

func (s *kernelShortcut) bypassed(ifindex int32) (missed, limited uint32) {
	s.leg.progress.expected = viaSocket
	if s.given.Load() {
		s.noteStray(ifindex)
	}
	return s.uncounted()
}

// noteStray finds where media really arrives, which need not be the interface that has the address.
func (s *kernelShortcut) noteStray(ifindex int32) {
	k, g := s.collector.kernel, s.leg
	if ifindex != 0 && s.strayInterface.Swap(ifindex) != ifindex && k.entrances.add(int(ifindex)) {
		k.entrances.refresh()
	}
	if s.strays == straysToLog {
		return
	}
	switch s.strays++; s.strays {
	case straysToAsk:
		level, option := unix.IPPROTO_IP, unix.IP_PKTINFO
		if g.local.Addr().Is6() {
			level, option = unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO
		}
		k.warn(unix.SetsockoptInt(int(g.sockets[rtpChannel]), level, option, 1))
	case straysToLog:
		g.link.mu.Lock()
		defer g.link.mu.Unlock()
		k.logDetour(s.detour(), g)
	}
}

func (s *kernelShortcut) resumed() {
	s.strays = 0
	s.strayInterface.Store(0)
}

// uncounted returns what the kernel has counted of the flow since it was last heard from.
func (s *kernelShortcut) uncounted() (missed, limited uint32) {
	g := s.leg
	if g.link.usedShortcut.Load() && !g.catchingUp {
		if totals, ok := s.flow.Counts(); ok {
			return s.collector.count(&g.progress, totals)
		}
	}
	return 0, 0
}

func (s *kernelShortcut) close() {
	s.uncounted() // for the metrics
	if k := s.collector.kernel; !k.suspended.Load() {
		k.warn(s.flow.Close())
	}
}
