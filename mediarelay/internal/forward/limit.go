package forward

import "time"

// A limit is a rate, as the time that each packet uses up, and a burst.
type limit struct {
	spacing time.Duration
	burst   int
}

var (
	// mediaLimit is 10,000 packets a second, over 100 Mbit/s of video. The burst
	// holds any key frame, and fills under half of a ring.
	mediaLimit = limit{100 * time.Microsecond, 4096}
	// rtcpLimit is 500 a second, several times what feedback on video needs.
	rtcpLimit = limit{2 * time.Millisecond, 500}
)

// frameSize is how much of an RTCP datagram counts as one packet, since the
// cost of reading it grows with its length.
const frameSize = 1500

// A limiter holds one kind of traffic from one peer to a limit, so that a flood
// costs other calls little.
type limiter struct {
	// paidUntil is when the packets so far would have ended, at the limit's rate.
	paidUntil instant
}

func (m *limiter) allows(l limit, packets int, at instant) bool {
	owed := max(m.paidUntil-at, 0)
	if owed >= time.Duration(l.burst)*l.spacing && l.spacing > 0 {
		return false
	}
	m.paidUntil = at + owed + time.Duration(packets)*l.spacing
	return true
}

// withinLimit charges a datagram of the peer's to its limit, and counts it if
// it is over. The caller holds loop.mu.
func (g *leg) withinLimit(act action, d *datagram) bool {
	f := g.link.forwarder
	if act != passThroughHandler {
		return g.withinMediaLimit(&g.mediaLimiter, d.at)
	}
	allowed := g.rtcpLimiter.allows(f.rtcpLimit, 1+len(d.bytes)/frameSize, d.at)
	if !allowed {
		f.metrics.rateLimit.Inc()
	}
	return allowed
}

func (g *leg) withinMediaLimit(m *limiter, at instant) bool {
	f := g.link.forwarder
	allowed := m.allows(f.mediaLimit, 1, at)
	if !allowed {
		f.metrics.rateLimit.Inc()
		g.dropped++
	}
	return allowed
}
