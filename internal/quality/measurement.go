package quality

import (
	"math"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr"
	"github.com/xrsbc/xrsbc/xr/emodel"
)

// maxReported bounds the streams that share the room in one report.
const maxReported = 4

// AppendMeasurements appends what XR to a side should say of that side's own
// streams, and starts their next interval. It covers those heard since the last
// report, or else the last one heard.
//
// With endToEnd, loss, round trip and scores run on to the far end, as far as
// its reports allow. Otherwise they stop at the SBC, and the rest is External.
func (l *Line) AppendMeasurements(all []xr.Measurement, from packet.Side, now time.Time, endToEnd bool) []xr.Measurement {
	f := &l.flows[from]
	for _, s := range f.latest(func(s *stream) bool { return s.unreported || s == f.current }) {
		s.unreported = false
		all = append(all, xr.Measurement{SSRC: s.ssrc, At: now})
		l.call.measure(&all[len(all)-1], s, endToEnd)
	}
	return all
}

// latest returns the last few of the chosen streams to have been heard. The very
// last comes last, as phones keep only the last XR block of a type.
func (f *flow) latest(chosen func(*stream) bool) []*stream {
	heard := slices.DeleteFunc(slices.Clone(f.streams), func(s *stream) bool { return !chosen(s) })
	slices.SortFunc(heard, func(a, b *stream) int { return a.last.Compare(b.last) })
	return heard[max(len(heard)-maxReported, 0):]
}

// measure completes m, which has its SSRC and time.
func (c *Call) measure(m *xr.Measurement, s *stream, endToEnd bool) {
	a := c.assess(s)
	m.Stats, m.Interval = a.stats, s.meter.NextInterval(m.At)
	m.RoundTrip = c.legs[s.from].roundTrips().summary()
	if a.inbound.scored {
		// RFC 3611 §4.7.3 asks for the latest; the scores are of the whole call.
		m.EndSystemDelay = a.inbound.endSystem - a.inbound.buffer + a.stats.Buffer.Nominal
	}
	m.SyncDelay, m.SyncOffset = c.synchronisation(s, a.stats.Sync)

	p := a.inbound
	if endToEnd {
		p = a.endToEnd()
		a.addOnward(m)
		m.RoundTrip = joinRoundTrips(m.RoundTrip, c.legs[s.from.Other()].roundTrips().summary())
	} else if a.onward.rated() && a.onward.scored {
		m.External = new(a.onward.asSegment())
	}
	if p.rated() && p.scored {
		m.Listening = new(p.listening())
		if p.hasRTT {
			m.Conversational = new(p.conversational())
		}
	}
}

// addOnward brings the onward path into the counts of a measurement, so that
// every block agrees with the scores.
func (a assessment) addOnward(m *xr.Measurement) {
	stats, interval := &m.Stats, &m.Interval
	m.OnwardLost = a.lostBeyond()
	// What the interval has no room for is left for the next.
	fresh := min(max(m.OnwardLost-a.told.onwardLost, 0), interval.Expected-interval.Lost)
	interval.Lost += fresh
	a.told.onwardLost += fresh
	if d := &interval.Differences; d.Samples > 0 && a.onward.hasJitter {
		d.Mean = math.Hypot(d.Mean, a.claims.latestJitter.Seconds())
		d.Max = max(d.Max, d.Mean)
	}

	discarded := int64(math.Round(a.onward.discarded * float64(stats.Expected)))
	var discardBursts likelyBursts
	discardBursts.add(discarded, stats.Expected, stats.Gmin)
	stats.DiscardedLate.Packets += discarded
	stats.DiscardBursts = discardBursts.overlay(stats.DiscardBursts, discarded)
	lossBursts := a.claims.pattern.likelyBursts()
	stats.LossBursts = lossBursts.overlay(stats.LossBursts, m.OnwardLost)
	stats.Bursts = discardBursts.overlay(lossBursts.overlay(stats.Bursts, m.OnwardLost), discarded)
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
