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

// flowID marks a leg's observations with its serial number and the socket by which it is found.
func (g *leg) flowID() uint64 { return uint64(g.progress.serial)<<32 | uint64(g.sockets[rtpChannel]) }

// drain empties the ring. The caller holds loop.mu.
func (c *collector) drain() { c.kernel.warn(c.ring.Drain(c.takeAll)) }

func (c *collector) takeAll(seen []fastpath.Observation) {
	// All the legs are looked up first, so that their cache misses overlap.
	var legs [fastpath.MaxDrained]*leg
	for i := range seen {
		if g := c.loop.directory.find(socket(seen[i].Flow)); g != nil && g.flowID() == seen[i].Flow {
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
