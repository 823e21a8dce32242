package forward

import (
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// A collector hands the observations in one ring to the legs of one loop.
type collector struct {
	kernel *kernelForwarder
	loop   *loop
	ring   *fastpath.Ring
}

// A label marks a leg's observations.
type label struct {
	// socket finds the leg, and serial tells it from an earlier one with that socket.
	socket socket
	serial uint16
	// presumption is not 0 if the leg had not latched on to the packet's source.
	presumption uint16
}

func (l label) encode() uint64 {
	return uint64(l.socket) | uint64(l.serial)<<32 | uint64(l.presumption)<<48
}

func labelOf(seen *fastpath.Observation) label {
	return label{socket(seen.Label), uint16(seen.Label >> 32), uint16(seen.Label >> 48)}
}

// drain empties the ring. The caller holds loop.mu.
func (c *collector) drain() {
	c.loop.drainDue.Store(int64(now() + drainInterval))
	c.ring.Drain(c.takeAll)
}

func (c *collector) takeAll(seen []fastpath.Observation) {
	// All the legs are looked up first, so that their cache misses overlap.
	var legs [fastpath.MaxDrained]*leg
	for i := range seen {
		l := labelOf(&seen[i])
		if g := c.loop.directory.find(l.socket); g != nil && g.progress.serial == l.serial {
			legs[i] = g
		}
	}
	now := c.loop.clock.now()
	for i := range seen {
		if g := legs[i]; g != nil {
			c.take(g, &seen[i], c.loop.clock.arrival(seen[i].Stamp, now))
		}
	}
	c.kernel.metrics.kernel.Add(float64(len(seen)))
}

func (c *collector) take(g *leg, seen *fastpath.Observation, at instant) {
	o := meter.Observation{Payload: seen.Payload, Size: seen.Size, TTL: seen.TTL}
	packet.ReadRTPHeader(seen.Header, &o)
	t := &g.progress
	o.Missed, o.Dropped = c.count(t, seen.Counts)
	if int32(o.Sequence) != t.expected {
		// What is missing may be waiting in the socket: it came before the flow
		// was set, or the kernel could not take it.
		g.noteKernelTraffic()
		g.catchingUp = true
		c.loop.catchUp(g, c.loop.clock.time(at).UnixNano())
		g.catchingUp = false
		// A socket tells of its drops with its next datagram, which may now never come.
		// It is asked only if the peer was using it: a stranger's flood excuses no loss.
		if t.expected == viaSocket {
			g.countOverflows(rtpChannel, g.sockets[rtpChannel].overflows())
			o.Dropped += g.dropped
			g.shortcut.resumed()
		}
		g.dropped = 0
	}
	if presumption := labelOf(seen).presumption; presumption != 0 {
		g.shortcut.confirm(presumption, at)
	}
	t.expected, t.heard = int32(o.Sequence+1), at
	g.observe(at, &o)
	if seen.Unsent {
		c.kernel.metrics.sendFailed.Inc()
		g.reportUnsent(at)
	}
}

// count returns the part of a flow's totals that is new, and adds it to the metrics.
func (c *collector) count(t *flowProgress, totals fastpath.Counts) (missed, limited uint32) {
	if totals.Missed == t.missed && totals.Limited == t.limited {
		return 0, 0
	}
	missed, limited = gain(&t.missed, totals.Missed), gain(&t.limited, totals.Limited)
	counters := c.kernel.metrics
	counters.missed.Add(float64(missed))
	counters.kernel.Add(float64(missed))
	counters.rateLimit.Add(float64(limited))
	return missed, limited
}
