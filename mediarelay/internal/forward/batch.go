package forward

import "github.com/xrsbc/xrsbc/xr/meter"

// A batch holds back a leg's observations, to be measured together: among thousands
// of calls, fetching one's state into the cache costs more than measuring does.
// A packet that is sampled for levels ends the batch, so no payload has to be stored.
type batch struct {
	count int
	held  [meter.SampleEvery - 1]heldObservation
}

type heldObservation struct {
	at                         instant
	ssrc, timestamp            uint32
	sequence, size             uint16
	payloadType, ttl, headSize uint8
	marker                     bool
	head                       [meter.HeadBytes]byte
}

// add reports false if an observation cannot wait.
func (b *batch) add(at instant, o *meter.Observation) bool {
	if b.count == len(b.held) || o.Sequence%meter.SampleEvery == 0 || o.Missed > 0 || o.Dropped > 0 {
		return false
	}
	h := &b.held[b.count]
	h.at, h.ssrc, h.timestamp, h.sequence = at, o.SSRC, o.Timestamp, o.Sequence
	h.size, h.payloadType, h.ttl, h.marker = o.Size, o.PayloadType, o.TTL, o.Marker
	h.headSize = uint8(copy(h.head[:], o.Payload))
	b.count++
	return true
}

// observe passes an observation on, at once or with its batch. The caller holds loop.mu.
func (g *leg) observe(at instant, o *meter.Observation) {
	if !g.batch.add(at, o) {
		g.deliverBatch()
		g.link.loop.observation = *o
		g.deliver(at)
	}
}

func (g *leg) deliverBatch() {
	o := &g.link.loop.observation
	for i := range g.batch.count {
		h := &g.batch.held[i]
		o.SSRC, o.Timestamp, o.Sequence, o.Missed, o.Dropped = h.ssrc, h.timestamp, h.sequence, 0, 0
		o.Size, o.PayloadType, o.TTL, o.Marker, o.Payload = h.size, h.payloadType, h.ttl, h.marker, h.head[:h.headSize]
		g.deliver(h.at)
	}
	g.batch.count = 0
}

func (l *Link) deliverBatches() {
	for side := range l.legs {
		l.legs[side].deliverBatch()
	}
}

// deliver completes the loop's observation and gives it to the Handler. That is an
// interface, so a local one would be allocated.
func (g *leg) deliver(at instant) {
	defer g.link.survive()
	lp := g.link.loop
	lp.observation.At, lp.observation.IPv6 = lp.clock.time(at), g.local.Addr().Is6()
	g.link.handler.RTP(g.side, &lp.observation)
}

// reportUnsent tells the Handler that a packet which the leg has observed went no
// further. The caller holds loop.mu.
func (g *leg) reportUnsent(at instant) {
	g.errors[rtpChannel].Add(1)
	g.deliverBatch()
	defer g.link.survive()
	g.link.handler.Unsent(g.side.Other(), g.link.loop.clock.time(at))
}
