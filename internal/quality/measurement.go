package quality

import (
	"cmp"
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
		l.measure(&all[len(all)-1], s, endToEnd)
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
func (l *Line) measure(m *xr.Measurement, s *stream, endToEnd bool) {
	c := l.call
	a := c.assess(s)
	m.Stats, m.Interval = a.stats, s.meter.NextInterval(m.At)
	m.RoundTrip = roundTripOver(&c.legs[s.from])
	if a.inbound.scored {
		// RFC 3611 §4.7.3 asks for the latest; the scores are of the whole call.
		m.EndSystemDelay = a.inbound.endSystem - a.inbound.buffer + a.stats.Buffer.Nominal
	}
	m.SyncDelay, m.SyncOffset = c.synchronisation(s, a.stats.Sync)

	p := a.inbound
	if endToEnd {
		counted := l.lostBeyond(s)
		a.addOnward(m, counted, a.likelyLostSince(c.offset(m.At)))
		beyond := a.onward
		beyond.packets, beyond.lost = a.stats.Received, min(fraction(m.OnwardLost, a.stats.Received), 1)
		p = p.then(beyond)
		m.RoundTrip = roundTripOver(&c.legs[s.from], &c.legs[s.from.Other()])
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

// lostBeyond counts the packets of a stream that reached the SBC, and are known not
// to have reached the receiver.
func (l *Line) lostBeyond(s *stream) int64 {
	f, lost := &l.flows[s.from], int64(s.dropped+s.claims.unheard)
	if _, deaf := f.receipt.unheardUntil(0); deaf && s == f.current {
		lost += min(f.packets-f.receipt.packetsHeard, s.packets)
	}
	if l.call.legs[s.from.Other()].believesLoss() {
		lost += s.claims.onwardLost
	}
	return lost
}

// likelyLostSince carries the receiver's rate of loss on from its latest report
// until its next is due. A call's last XR would otherwise end on a clean stretch.
func (a assessment) likelyLostSince(now time.Duration) int64 {
	age := now - a.claims.reported
	if age < time.Second {
		return 0
	}
	unreported := min(a.stats.Received-a.onward.packets, int64(min(age, reportTime)/cmp.Or(a.stats.PacketTime, usualPacketTime)))
	return int64(a.onward.lost * float64(max(unreported, 0)))
}

// addOnward brings the packets that were lost beyond the SBC into every count of a
// measurement. Only those that were counted go into its interval.
func (a assessment) addOnward(m *xr.Measurement, counted, likely int64) {
	stats, interval := &m.Stats, &m.Interval
	m.OnwardLost = counted + likely
	// What the interval has no room for is left for the next.
	fresh := min(max(counted-a.toldSoFar().onwardLost, 0), interval.Expected-interval.Lost)
	interval.Lost += fresh
	a.told.onwardLost += fresh
	if d := &interval.Differences; d.Samples > 0 && a.onward.hasJitter {
		d.Mean = math.Hypot(d.Mean, a.onward.jitter.Seconds())
		d.Max = max(d.Max, d.Mean)
	}

	discarded := int64(math.Round(a.onward.discarded * float64(stats.Expected)))
	var discardBursts likelyBursts
	discardBursts.add(discarded, stats.Expected, stats.Gmin)
	stats.DiscardedLate.Packets += discarded
	stats.DiscardBursts = discardBursts.overlay(stats.DiscardBursts, discarded)
	lossBursts := cmp.Or(a.claims.pattern, &lossPattern{}).bursts
	lossBursts.add(likely, int64(float64(likely)/max(a.onward.lost, 1e-9)), stats.Gmin)
	if inRuns := counted - a.claims.onwardLost; inRuns > 0 { // dropped here, or while the receiver heard nothing
		lossBursts.add(inRuns, inRuns, stats.Gmin)
	}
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

// roundTripOver adds up those of the legs that are known; nil if none is.
func roundTripOver(legs ...*leg) *xr.RoundTrip {
	var sum xr.RoundTrip
	var known bool
	for _, g := range legs {
		r := g.roundTrips()
		if mean, ok := r.all.mean(); ok {
			sum, known = xr.RoundTrip{Latest: sum.Latest + r.latest, Min: sum.Min + r.least, Mean: sum.Mean + mean, Max: sum.Max + r.most}, true
		}
	}
	return when(known, sum)
}
