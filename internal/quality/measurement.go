package quality

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr"
	"github.com/xrsbc/xrsbc/xr/emodel"
)

// maxReported bounds the streams that share the room in one report.
const maxReported = 4

// AppendMeasurements appends what a report to a side should say of that side's own
// streams, and starts their next interval. It covers those heard since the last
// report, latest first, or else the last one heard.
//
// With endToEnd, loss, round trip and scores run on to the far end, as far as
// its reports allow. Otherwise they stop at the SBC, and the rest is External.
func (l *Line) AppendMeasurements(all []xr.Measurement, from packet.Side, now time.Time, endToEnd bool) []xr.Measurement {
	f := &l.flows[from]
	heard := slices.DeleteFunc(append(make([]*stream, 0, maxStreams), f.streams...), func(s *stream) bool {
		return !s.unreported && s != f.current
	})
	slices.SortFunc(heard, func(a, b *stream) int { return b.last.Compare(a.last) })

	for _, s := range heard[:min(len(heard), maxReported)] {
		s.unreported = false
		all = append(all, xr.Measurement{SSRC: s.ssrc, At: now})
		l.call.measure(&all[len(all)-1], s, endToEnd)
	}
	return all
}

// measure completes m, which has its SSRC and time.
func (c *Call) measure(m *xr.Measurement, s *stream, endToEnd bool) {
	a := c.assess(s)
	m.Stats, m.Interval = a.stats, s.meter.NextInterval(m.At)
	m.RoundTrip, m.EndSystemDelay = c.legs[s.from].rtt.summary(), a.inbound.endSystem
	m.SyncDelay, m.SyncOffset = c.synchronisation(s, a.stats.Sync)

	p := a.inbound
	if endToEnd {
		p = p.then(a.onward)
		m.OnwardLost = s.claims.onwardLost
		m.RoundTrip = joinRoundTrips(m.RoundTrip, c.legs[s.from.Other()].rtt.summary())
	} else if a.onward.rated() {
		m.External = new(a.onward.asSegment())
	}
	if p.rated() {
		m.Listening = new(p.listening())
		if p.hasRTT {
			m.Conversational = new(p.conversational())
		}
	}
}

// asSegment rates a path that follows another. RFC 3611 §4.7.5 adds up the
// impairments of the two, so the codec and end system, which the first has
// already paid for, are left out.
func (p path) asSegment() emodel.Rating {
	codec := *p.codec
	codec.Ie = 0
	p.codec, p.endSystem = &codec, 0
	return p.conversational()
}

func (r *roundTrips) summary() *xr.RoundTrip {
	mean, ok := r.all.mean()
	return when(ok, xr.RoundTrip{Latest: r.latest, Min: r.least, Mean: mean, Max: r.most})
}

// joinRoundTrips adds the far leg, if known, to the near one.
func joinRoundTrips(near, far *xr.RoundTrip) *xr.RoundTrip {
	switch {
	case near == nil:
		return far
	case far == nil:
		return near
	}
	return &xr.RoundTrip{
		Latest: near.Latest + far.Latest,
		Min:    near.Min + far.Min,
		Mean:   near.Mean + far.Mean,
		Max:    near.Max + far.Max,
	}
}
