package quality

import (
	"math"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
)

// settlingPackets is how long a receiver's jitter estimate takes to forget a
// break in the timestamps: it loses 1/16 with each packet (RFC 3550 §6.4.1).
const settlingPackets = 200

// onward is what is inferred of a stream's path from the SBC to its receiver.
type onward struct {
	// onwardSent and onwardLost are as of the latest report that could be
	// set beside our own counts, which came at the time reported.
	onwardSent, onwardLost int64
	reported               time.Duration
	// onwardJitter has a sample for each report.
	onwardJitter bucket
	// pattern is nil until a packet has been lost.
	pattern *lossPattern
	// settled is the stream's count of packets from which jitter is sampled again.
	settled int32
	// unheard counts the packets that the receiver neither got nor counted as lost.
	unheard int32

	// A receiver's total may hold loss that no path can be blamed for, such as
	// numbers that the sender skipped, and may start again. These are what to take
	// off the packets sent and lost for that.
	sentOffset, lostOffset int32
	// adrift means that the offsets are unknown. The next report only sets them.
	adrift bool
	// No report counts until it reaches the sequence number awaited, if awaits.
	awaits  bool
	awaited uint16

	// unexplained is true while all of the total is from a first report whose fraction belied it.
	unexplained bool
	// spansGap is true if the receiver's totals cover a time when nothing was measured.
	spansGap bool
	// restarts and jumps are the low bits of the meter's, as of the latest report.
	restarts, jumps uint8
}

// await holds the inference back until a report reaches a sequence number.
func (o *onward) await(sequence uint16) { o.awaits, o.awaited = true, sequence }

// skipTo leaves out whatever a receiver lost before a sequence number.
func (o *onward) skipTo(sequence uint16) {
	o.adrift = true
	o.await(sequence)
}

// skipGap leaves out whatever the receiver met with while nothing was measured.
func (s *stream) skipGap() {
	c, stats := &s.claims, s.meter.Stats()
	c.spansGap, c.adrift, c.settled = true, true, int32(s.packets)+settlingPackets
	c.restarts, c.jumps = uint8(stats.Restarts), uint8(stats.Jumps)
}

// takeReception sets a receiver's report on the whole path beside our own figures
// for the first part of it. The report is on the packets of numbered, which is s
// unless a relay has renumbered them.
func (l *Line) takeReception(s, numbered *stream, now time.Duration, r compound.Reception) {
	c, receiver, stats := &s.claims, &l.call.legs[s.from.Other()], numbered.meter.Stats()
	before := c.reception
	c.reception = &r
	if receiver.belief.refused {
		return
	}
	restarts, jumps := uint8(stats.Restarts), uint8(stats.Jumps)
	if restarts != c.restarts {
		c.adrift, c.awaits = true, false
	}
	if restarts != c.restarts || jumps != c.jumps {
		c.restarts, c.jumps, c.settled = restarts, jumps, int32(s.packets)+settlingPackets
	}
	highest := uint16(r.LastSequenceNumber)
	if expected, lost, ok := numbered.meter.LostThrough(highest); ok && (!c.awaits || int16(highest-c.awaited) >= 0) {
		c.awaits = false
		l.weighReception(s, before, expected, lost-stats.Duplicates)
		if numbered == s { // the receiver also counts what the SBC dropped
			lost += int64(s.dropped)
		}
		l.inferLoss(s, now, expected-lost, r.CumulativeLost()-lost, stats.Gmin)
	}
	// A receiver's jitter counts telephone events, whose timestamps stand still.
	if stats.Format.ClockRate != 0 && stats.Differences.Samples > 0 && int32(s.packets) >= c.settled && !isEvent(s.format.Name) {
		// The delays of two paths vary independently, so their squares add.
		whole, first := float64(r.Jitter)/float64(stats.Format.ClockRate), stats.Jitter.Current.Seconds()
		if jitter := time.Duration(math.Sqrt(max(whole*whole-first*first, 0)) * float64(time.Second)); receiver.weighJitter(jitter) {
			c.onwardJitter.merge(bucket{sum: jitter, count: 1})
		}
	}
}

func isEvent(encoding string) bool { return strings.EqualFold(encoding, "telephone-event") }

// weighReception decides how far the loss in a stream's latest report block is
// believed, given the block before it and our own counts up to the same packet.
func (l *Line) weighReception(s *stream, before *compound.Reception, expected, lost int64) {
	c, receiver := &s.claims, &l.call.legs[s.from.Other()]
	r := *c.reception
	switch {
	case c.adrift:
	case before == nil && l.kind == "": // the stream may have begun before the capture did
		c.adrift = isUnexplained(r, expected)
	case before == nil:
		c.unexplained = isUnexplained(r, expected)
		if r.CumulativeLost() > expected {
			l.disownTotal(s)
		}
	case c.unexplained && r.TotalLost == before.TotalLost && r.FractionLost == 0:
		l.disownTotal(s)
	default:
		c.unexplained = false
		receiver.weighLoss(*before, r, lost)
	}
}

// disownTotal takes back the loss that a stream's reports began with. Loss that
// they go on to count is believed again.
func (l *Line) disownTotal(s *stream) {
	c, h := &s.claims, &l.flows[s.from].history
	l.call.legs[s.from.Other()].belief.loss = mostDoubt
	c.unexplained, c.adrift, c.pattern = false, true, nil
	c.onwardSent, c.onwardLost = 0, 0
	if e := h.latest(outbound); e != nil && e.to == c.reported {
		e.counts = counts{}
	}
	h.outbound = nil
}

// inferLoss takes how many packets we had sent on, and how many more than us the
// receiver had lost.
func (l *Line) inferLoss(s *stream, now time.Duration, sent, lost int64, gmin int) {
	o := &s.claims.onward
	// Late packets take a little off a total. If it falls further, it has started again.
	if o.adrift || lost-int64(o.lostOffset) < o.onwardLost-2*fewPackets {
		o.adrift, o.sentOffset, o.lostOffset = false, int32(sent-o.onwardSent), int32(lost-o.onwardLost)
	}
	sent = max(sent-int64(o.sentOffset), 0)
	lost = min(max(lost-int64(o.lostOffset), 0), sent)

	first := l.call.offset(s.first)
	next := sample{span: span{max(o.reported, first), now}, counts: counts{packets: sent - o.onwardSent, lost: lost - o.onwardLost}}
	o.onwardSent, o.onwardLost = sent, lost
	if next.packets <= 0 {
		return
	}
	o.reported = now
	if next.lost > 0 {
		if o.pattern == nil {
			o.pattern = &lossPattern{width: firstBucketWidth}
		}
		o.pattern.add(span{next.from - first, next.to - first}, next.counts, gmin)
	}
	if s.kind == "audio" || s.kind == "" {
		l.addSample(s, outbound, next)
	}
}
