package forward

import (
	"cmp"
	"math"
	"net/netip"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fib"
)

const (
	// safeIPv6MTU is what every IPv6 path carries (RFC 8200 §5). Larger packets go
	// by the sockets, which heed Packet Too Big.
	safeIPv6MTU = 1280

	// A stray is a packet that comes by the socket although the kernel has its flow, as one
	// that latches may. After so many in a row, the socket is asked where they arrive, and
	// then the log is told.
	straysToAsk, straysToLog = 2, 100
)

// A kernelShortcut is a leg's flow in the eBPF program.
type kernelShortcut struct {
	leg       *leg
	collector *collector
	flow      fastpath.Flow // set under link.mu
	// Until the leg has latched, its source is presumed to be the one in the SDP, so that even
	// the first packet can stay in the kernel. presumption tells the packets of the latest such
	// address from those of earlier ones. Both are guarded by link.mu.
	presumed    netip.AddrPort
	presumption uint16
	// withheld is why the kernel has not been given the flow. It is guarded by link.mu.
	withheld Detour
	given    atomic.Bool
	// awaitsNAT is true while only a packet through the sockets can show what the host's NAT does.
	awaitsNAT atomic.Bool
	// nat is what that showed, if it was needed. It is guarded by link.mu.
	nat *translation
	// strays counts the present run of them. It is guarded by loop.mu.
	strays uint8
	// strayInterface is where they arrive; 0 if that is not known.
	strayInterface atomic.Int32
}

// A translation is what the host's NAT does to the flow towards one destination.
type translation struct {
	to       netip.AddrPort
	obstacle string // empty if nothing
}

// untriedNAT lasts for one packet.
var untriedNAT = Detour{"this host has NAT, which has yet to see the flow", true}

func (k *kernelForwarder) newShortcut(g *leg) shortcut {
	c := k.collectors[g.link.loop]
	g.progress = flowProgress{serial: uint16(k.lastFlow.Add(1)), expected: viaSocket}
	return &kernelShortcut{leg: g, collector: c, flow: k.program.NewFlow(g.local, c.ring)}
}

func (s *kernelShortcut) update() {
	g := s.leg
	rule, detour := s.rule(s.source())
	given := rule != fastpath.Rule{}
	if given {
		g.link.usedShortcut.Store(true)
	}
	s.flow.Set(rule)
	s.given.Store(given)
	s.awaitsNAT.Store(detour == untriedNAT)
	s.withheld = detour
	if g.flows() {
		s.collector.kernel.logDetour(detour, g)
	}
}

// source returns whose RTP to forward, which is invalid if nobody's, and how to label it.
func (s *kernelShortcut) source() (netip.AddrPort, label) {
	g := s.leg
	k, l := &g.latches[rtpChannel], label{socket: g.sockets[rtpChannel], serial: g.progress.serial}
	if source := k.mediaSource(); source.IsValid() {
		return source, l
	}
	// Every latch mode takes RTP from the SDP's own address and port.
	if g.trust(rtpChannel, k.signalled) != exactMatch || !maySend(g.local.Addr(), k.signalled, g.peer.Signalling) {
		return netip.AddrPort{}, l
	}
	if s.presumed != k.signalled {
		s.presumed, s.presumption = k.signalled, s.presumption%math.MaxUint16+1
	}
	l.presumption = s.presumption
	return s.presumed, l
}

func (s *kernelShortcut) confirm(presumption uint16, at instant) {
	g := s.leg
	g.link.mu.Lock()
	defer g.link.mu.Unlock()
	k := &g.latches[rtpChannel]
	if presumption == s.presumption && s.presumed == k.signalled && s.presumed != k.mediaSource() {
		g.admit(k, rtpChannel, s.presumed, proof, at)
		g.latched(rtpChannel)
	}
}

// rule returns the zero Rule if no RTP can flow, or with the reason why it must stay on the sockets.
func (s *kernelShortcut) rule(source netip.AddrPort, l label) (none fastpath.Rule, _ Detour) {
	k, in, out := s.collector.kernel, s.leg, s.leg.other()
	onward := out.route(rtpChannel)
	to := onward.to
	switch {
	case !source.IsValid() || !to.IsValid() || onward.forbidden:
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
	if k.routes.HasNAT() {
		if s.nat == nil || s.nat.to != to {
			return none, untriedNAT
		} else if s.nat.obstacle != "" {
			return none, Detour{Cause: s.nat.obstacle}
		}
	}
	if to.Addr().Is6() {
		hop.MTU = min(hop.MTU, safeIPv6MTU)
	}
	return fastpath.Rule{
		Label: l.encode(), Source: source, Local: in.local, Outgoing: out.local, Destination: to,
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

func (s *kernelShortcut) sent(to netip.AddrPort) {
	if !s.awaitsNAT.Load() {
		return
	}
	g := s.leg
	nat := &translation{to, s.collector.kernel.routes.Translation(g.other().local, to)}
	g.link.mu.Lock()
	defer g.link.mu.Unlock()
	if s.nat = nat; !g.link.closed {
		s.update()
	}
}

func (s *kernelShortcut) resumed() {
	s.strays = 0
	s.strayInterface.Store(0)
}

// uncounted returns what the kernel has counted of the flow since it was last heard from.
func (s *kernelShortcut) uncounted() (missed, limited uint32) {
	g := s.leg
	if g.catchingUp {
		return 0, 0
	}
	return s.collector.count(&g.progress, s.flow.Counts())
}

func (s *kernelShortcut) close() {
	s.uncounted() // for the metrics
	if !s.collector.kernel.suspended.Load() {
		s.flow.Close()
	}
}
