package quality

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// maxGaps bounds a record's list. Past it, the last entry grows to cover later ones.
	maxGaps = 16
	// maxFormats is the number of RTP payload types.
	maxFormats = 128
	// maxBlocks is more than there are known block types and variants.
	maxBlocks = 256
)

var errImpossible = errors.New("saved measurement: impossible values")

// Save returns what the call's lines share, as JSON.
func (c *Call) Save() json.RawMessage { return saved.Marshal(c.fields) }

// Restore loads a new call with what Save returned at the start of a gap in
// measurement. Its lines are added and restored after it.
func (c *Call) Restore(state json.RawMessage, gap record.Gap) error {
	if err := saved.Unmarshal(state, c.fields); err != nil {
		return err
	}
	c.hasEvidence = !c.origin.IsZero()
	for _, leg := range c.legs {
		if leg.rtt.all.count != 0 && (leg.rtt.width < firstBucketWidth || leg.rtt.width > firstBucketWidth<<24) {
			return errImpossible
		}
	}
	if len(c.gaps) == maxGaps {
		c.gaps[maxGaps-1].To = gap.To
	} else {
		c.gaps = append(c.gaps, gap)
	}
	return nil
}

func (c *Call) fields(o *saved.Object) {
	o.Has(saved.Fields{{"streams_omitted", &c.omitted}, {"origin", &c.origin}})
	saved.List(o, "gaps", &c.gaps, maxGaps, func(g *record.Gap, o *saved.Object) {
		o.Has(saved.Fields{{"from", &g.From}, {"to", &g.To}})
	})
	saved.Array(o, "legs", c.legs[:], func(l *leg, o *saved.Object) {
		r := &l.rtt
		o.Has(saved.Fields{{"xr_received", &l.received}})
		o.Nest("doubt", func(o *saved.Object) {
			o.Has(saved.Fields{{"loss", &l.belief.loss}, {"jitter", &l.belief.jitter}, {"round_trip", &l.belief.roundTrip}})
		})
		o.Has(saved.Fields{{"peak_jitter", &l.peakJitter}})
		o.Nest("rtt", func(o *saved.Object) {
			o.Has(saved.Fields{{"latest", &r.latest}, {"least", &r.least}, {"most", &r.most}})
			o.Nest("all", r.all.fields)
			o.Has(saved.Fields{{"start", &r.start}, {"width", &r.width}})
			saved.List(o, "buckets", &r.buckets, maxBuckets, (*bucket).fields)
		})
	})
}

func (b *bucket) fields(o *saved.Object) {
	o.Has(saved.Fields{{"sum", &b.sum}, {"count", &b.count}})
}

// savedFlow is a flow with its streams laid out for saving.
type savedFlow struct {
	*flow
	saved []savedStream
}

type savedStream struct {
	// stream is nil until it is read.
	*stream
	state       json.RawMessage // the meter's, when read
	voipMetrics xr.Block
	current     bool
	// wasUnheard is only read: see [Line.adopt].
	wasUnheard bool
}

// AppendState appends what has been measured on the line, as JSON.
func (l *Line) AppendState(b []byte) []byte {
	var flows [2]savedFlow
	for from := range l.flows {
		f := &l.flows[from]
		flows[from].flow = f
		for _, s := range f.streams {
			flows[from].saved = append(flows[from].saved, savedStream{stream: s, voipMetrics: s.claims.voipMetrics(), current: s == f.current})
		}
	}
	return saved.Append(b, func(o *saved.Object) { l.fields(&flows, o) })
}

// Restore loads a new line with what AppendState wrote.
func (l *Line) Restore(state json.RawMessage, now time.Time) error {
	flows := [2]savedFlow{{flow: new(flow)}, {flow: new(flow)}}
	if err := saved.Unmarshal(state, func(o *saved.Object) { l.fields(&flows, o) }); err != nil {
		return err
	}
	for _, from := range packet.Sides {
		f := &l.flows[from]
		*f = *flows[from].flow
		for _, entry := range flows[from].saved {
			restored, err := meter.Restore(entry.state)
			if err != nil {
				return err
			}
			s, c := entry.stream, &entry.claims
			s.meter, c.beforeGap = *restored, entry.voipMetrics
			if slices.ContainsFunc(c.blocks, malformed) || c.beforeGap != nil && malformed(c.beforeGap) {
				return errImpossible
			}
			s.from = from
			if c.pattern != nil && (c.pattern.width < firstBucketWidth || c.pattern.width > firstBucketWidth<<24) {
				return errImpossible
			}
			s.skipGap()
			f.streams = append(f.streams, s)
			if entry.current {
				f.current, f.sampler = s, sampler{from: l.call.offset(now), counts: totals(s.meter.Tally())}
			}
		}
	}
	if !l.call.hasEvidence {
		l.adopt(&flows)
	}
	return nil
}

// adopt makes what evidence it can of a state from before there were findings, which
// has only totals, and whether the receiver had stopped hearing.
func (l *Line) adopt(flows *[2]savedFlow) {
	l.wasTwoWay = l.flows[packet.Caller].current != nil && l.flows[packet.Callee].current != nil
	for _, from := range packet.Sides {
		f := &l.flows[from]
		f.due.undated = true
		for _, s := range flows[from].saved {
			c, whole := &s.claims, span{l.call.offset(s.first), l.call.offset(s.last)}
			f.packets, c.reported, s.next = f.packets+s.packets, whole.to, uint16(s.meter.Stats().HighestSequence)+1
			if c.onwardLost > 0 && whole.length() > 0 {
				c.pattern = &lossPattern{width: firstBucketWidth}
				c.pattern.add(span{0, whole.length()}, counts{packets: c.onwardSent, lost: c.onwardLost}, s.meter.Stats().Gmin)
				f.history.outbound = &window{lost: whole}
			}
			if totals(s.meter.Tally()).bad() > 0 {
				f.history.inbound = &window{lost: whole, discarded: whole}
			}
			if !s.current {
				continue
			}
			f.receipt.restart(whole.to, f.packets)
			if s.wasUnheard {
				f.receipt.missed, f.receipt.misses = whole.to, unheardMisses
				f.receipt.heard = whole.from + time.Duration(c.onwardSent)*cmp.Or(s.meter.Tally().PacketTime, usualPacketTime)
			}
			if c.reception != nil {
				f.receipt.progress = c.reception.LastSequenceNumber
			}
		}
	}
}

func malformed(b xr.Block) bool {
	const wordSize = 4
	return len(b) < wordSize || len(b) != wordSize*(1+int(b[2])<<8+int(b[3]))
}

func (l *Line) fields(flows *[2]savedFlow, o *saved.Object) {
	o.Has(saved.Fields{{"kind", &l.kind}, {"encrypted", &l.encrypted}, {"saw_srtcp", &l.sawSRTCP}, {"was_two_way", &l.wasTwoWay}})
	saved.Array(o, "flows", flows[:], (*savedFlow).fields)
}

func (f *savedFlow) fields(o *saved.Object) {
	f.evidenceFields(o)
	o.Nest("reporter", func(o *saved.Object) {
		o.Has(saved.Fields{{"known", &f.reporter.known}, {"ssrc", &f.reporter.SSRC}, {"cname", &f.reporter.CNAME}, {"left", &f.reporter.Left}})
	})
	saved.List(o, "formats", &f.formats, maxFormats, func(p *sdpxr.Format, o *saved.Object) {
		o.Has(saved.Fields{{"payload_type", &p.PayloadType}, {"name", &p.Name}, {"clock_rate", &p.ClockRate}})
	})
	saved.List(o, "streams", &f.saved, maxStreams, (*savedStream).fields)
}

func (s *savedStream) fields(o *saved.Object) {
	if s.stream == nil {
		s.stream = new(stream)
	}
	c := &s.claims
	o.Has(saved.Fields{
		{"kind", &s.kind}, {"ssrc", &s.ssrc}, {"cname", &s.cname}, {"current", &s.current},
		{"packets", &s.packets}, {"bytes", &s.bytes}, {"first", &s.first}, {"last", &s.last},
		{"left", &s.left}, {"missed", &s.missed}, {"unsent", &s.unsent}, {"dropped", &s.dropped}, {"overflowed", &s.overflowed},
		{"next", &s.next},
	})
	o.Embed("meter", &s.state, s.meter.AppendState)
	o.Nest("sender", func(o *saved.Object) {
		o.Has(saved.Fields{{"first_arrival", &s.sender.firstArrival}, {"ntp", &s.sender.ntp}, {"rtp", &s.sender.rtp}})
	})
	saved.Optional(o, "told", &s.told, func(t *told, o *saved.Object) {
		o.Has(saved.Fields{{"expected", &t.expected}, {"lost", &t.lost}, {"onward_lost", &t.onwardLost}})
	})
	o.Nest("claims", func(o *saved.Object) {
		saved.Optional(o, "reception", &c.reception, func(r *compound.Reception, o *saved.Object) {
			o.Has(saved.Fields{
				{"fraction_lost", &r.FractionLost}, {"total_lost", &r.TotalLost}, {"highest_sequence", &r.LastSequenceNumber}, {"jitter", &r.Jitter},
			})
		})
		saved.Values(o, "blocks", &c.blocks, maxBlocks)
		o.Has(saved.Fields{
			{"voip_metrics", &s.voipMetrics}, {"reported", &c.reported},
			{"unheard", &s.wasUnheard}, {"unheard_packets", &c.unheard}, {"unexplained", &c.unexplained},
			{"onward_sent", &c.onwardSent}, {"onward_lost", &c.onwardLost},
		})
		o.Nest("onward_jitter", c.onwardJitter.fields)
		saved.Optional(o, "pattern", &c.pattern, func(p *lossPattern, o *saved.Object) {
			o.Has(saved.Fields{
				{"bursts", &p.bursts.count}, {"bad", &p.bursts.bad}, {"packets", &p.bursts.packets}, {"lost", &p.lost}, {"width", &p.width},
			})
		})
	})
}

// evidenceFields describes what the findings rest on.
func (f *flow) evidenceFields(o *saved.Object) {
	d, p, r, h := &f.due, &f.presence, &f.receipt, &f.history
	o.Has(saved.Fields{
		{"packets", &f.packets}, {"due", &d.earlier}, {"due_now", &d.now}, {"due_since", &d.since},
		{"missing_in", &h.missingIn}, {"missing_out", &h.missingOut},
	})
	o.Nest("presence", func(o *saved.Object) {
		o.Has(saved.Fields{
			{"longest_pause", &p.longestPause}, {"unannounced", &p.pausesUnannounced}, {"refreshes", &p.refreshes},
			{"reports", &p.reports}, {"miscounts", &p.miscounts}, {"unseen", &p.unseen}, {"idle_until", &p.idleUntil},
			{"interval", &p.interval},
		})
	})
	o.Nest("receipt", func(o *saved.Object) {
		o.Has(saved.Fields{
			{"heard", &r.heard}, {"missed", &r.missed}, {"packets_heard", &r.packetsHeard}, {"packets", &r.packets},
			{"progress", &r.progress}, {"misses", &r.misses}, {"begun", &r.begun},
		})
	})
	saved.List(o, "episodes", &h.episodes, maxEpisodes, func(e *episode, o *saved.Object) {
		o.Has(saved.Fields{
			{"stage", &e.stage}, {"symptom", &e.symptom}, {"from", &e.from}, {"to", &e.to},
			{"packets", &e.packets}, {"lost", &e.lost}, {"discarded", &e.discarded}, {"runs", &e.runs},
		})
	})
	saved.Optional(o, "inbound", &h.inbound, (*window).fields)
	saved.Optional(o, "outbound", &h.outbound, (*window).fields)
}

func (w *window) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"lost_from", &w.lost.from}, {"lost_to", &w.lost.to}, {"discarded_from", &w.discarded.from}, {"discarded_to", &w.discarded.to},
	})
}
