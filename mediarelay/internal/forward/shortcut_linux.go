package forward

import (
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// safeIPv6MTU is what every IPv6 path carries (RFC 8200 §5). Larger packets go
// by the sockets, which heed Packet Too Big.
const safeIPv6MTU = 1280

// A kernelShortcut is a leg's flow in the eBPF program.
type kernelShortcut struct {
	leg       *leg
	collector *collector
	id        uint32
	flow      *fastpath.Flow // set under link.mu
	opened    atomic.Bool

	// What follows is guarded by loop.mu.

	// reported is the flow's counts, as far as they have been passed on.
	reported fastpath.Counts
	// expected is the sequence number after that of the kernel's last
	// observation; -1 before the first.
	expected   int32
	catchingUp bool
	batch      batch
}

func (k *kernelForwarder) newShortcut(g *leg) shortcut {
	if !k.served[g.local.Addr()] {
		return nil
	}
	c := k.collectors[g.link.loop]
	s := &kernelShortcut{leg: g, collector: c, id: k.lastFlow.Add(1), expected: -1}
	var err error
	if s.flow, err = k.program.NewFlow(g.local, s.id, c.ring); err != nil {
		k.warn(err)
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flows[s.id] = s
	return s
}

func (s *kernelShortcut) update() {
	rule := s.rule()
	if rule != (fastpath.Rule{}) {
		s.opened.Store(true)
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

func (s *kernelShortcut) used() bool { return s.opened.Load() }

func (s *kernelShortcut) bypassed(o *meter.Observation) {
	if !s.catchingUp {
		s.poll(o)
	}
}

func (s *kernelShortcut) close() {
	s.poll(new(meter.Observation))
	if k := s.collector.kernel; !k.suspended.Load() {
		k.warn(s.flow.Close())
	}
	s.collector.mu.Lock()
	defer s.collector.mu.Unlock()
	delete(s.collector.flows, s.id)
}

func (s *kernelShortcut) poll(o *meter.Observation) {
	if !s.used() {
		return
	}
	if totals, ok := s.flow.Counts(); ok {
		s.report(totals, o)
	}
}

// report counts the part of the totals that is new, and adds it to an observation.
func (s *kernelShortcut) report(totals fastpath.Counts, o *meter.Observation) {
	if totals == s.reported {
		return
	}
	missed, limited := gain(&s.reported.Missed, totals.Missed), gain(&s.reported.Limited, totals.Limited)
	o.Missed += missed
	o.Dropped += limited
	counters := s.collector.kernel.metrics
	counters.missed.Add(float64(missed))
	counters.kernel.Add(float64(missed))
	counters.rateLimit.Add(float64(limited))
}

func (s *kernelShortcut) deliver(seen *fastpath.Observation, now time.Time) {
	g, lp := s.leg, s.collector.loop
	o := meter.Observation{
		At:      lp.clock.arrival(seen.Stamp, now),
		Payload: seen.Payload,
		Size:    seen.Size,
		TTL:     seen.TTL,
		IPv6:    g.local.Addr().Is6(),
	}
	packet.ReadRTPHeader(seen.Header, &o)
	s.report(seen.Counts, &o)
	if int32(o.Sequence) != s.expected {
		// What is missing may be waiting in the socket: it came before the flow
		// was set, or the kernel could not take it.
		s.catchingUp = true
		lp.catchUp(g, o.At.UnixNano())
		s.catchingUp = false
	}
	s.expected = int32(o.Sequence + 1)

	g.link.mu.Lock()
	g.link.hear(o.At)
	g.latches[rtpChannel].heard = o.At
	g.link.mu.Unlock()
	lp.observation = o
	g.observe(&lp.observation)
}
