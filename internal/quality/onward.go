package quality

import (
	"math"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
)

// settlingPackets is how long a receiver's jitter estimate takes to forget a
// break in the timestamps: it loses 1/16 with each packet (RFC 3550 §6.4.1).
const settlingPackets = 200

// onward is what is inferred of a stream's path from the SBC to its receiver.
type onward struct {
	// onwardSent and onwardLost are as of the latest report that could be
	// set beside our own counts.
	onwardSent, onwardLost int64
	// onwardJitter has a sample for each report.
	onwardJitter bucket
	latestJitter time.Duration
	onwardBursts likelyBursts

	// A receiver's total also holds loss that no path can be blamed for: numbers
	// that the sender skipped, packets that we dropped, and a gap in measurement.
	// After any of these the inference is adrift, until a report gives a new base.
	base   *baseline
	adrift bool
	// That report must reach as far as from, if hasFrom.
	hasFrom bool
	from    uint16

	// restarts and jumps are the meter's, as of the latest report.
	restarts, jumps int64
	// settled is the stream's count of packets from which jitter is sampled again.
	settled int64
}

// baseline is a report's figures, and what had been inferred before it.
type baseline struct {
	sent, lost             int64
	onwardSent, onwardLost int64
}

// skipTo leaves out whatever a receiver lost before a sequence number.
func (o *onward) skipTo(sequence uint16) { o.adrift, o.from, o.hasFrom = true, sequence, true }

// skipGap leaves out whatever the receiver met with while nothing was measured.
func (s *stream) skipGap() {
	c, stats := &s.claims, s.meter.Stats()
	c.spansGap, c.adrift, c.settled = true, true, s.packets+settlingPackets
	c.restarts, c.jumps = stats.Restarts, stats.Jumps
}

// inferOnward sets a receiver's report on the whole path beside our own figures
// for the first part of it.
func (s *stream) inferOnward(r compound.Reception, highest uint16) {
	o, stats := &s.claims.onward, s.meter.Stats()
	if stats.Restarts != o.restarts {
		o.adrift, o.hasFrom = true, false
	}
	if stats.Restarts != o.restarts || stats.Jumps != o.jumps {
		o.restarts, o.jumps, o.settled = stats.Restarts, stats.Jumps, s.packets+settlingPackets
	}
	if expected, lost, ok := s.meter.LostThrough(highest); ok && (!o.hasFrom || int16(highest-o.from) >= 0) {
		sentBefore, lostBefore := o.onwardSent, o.onwardLost
		o.count(expected-lost, r.CumulativeLost()-lost)
		o.onwardBursts.add(o.onwardLost-lostBefore, o.onwardSent-sentBefore, stats.Gmin)
	}
	if stats.Format.ClockRate != 0 && stats.Differences.Samples > 0 && s.packets >= o.settled {
		// The delays of two paths vary independently, so their squares add.
		whole, first := float64(r.Jitter)/float64(stats.Format.ClockRate), stats.Jitter.Current.Seconds()
		o.latestJitter = time.Duration(math.Sqrt(max(whole*whole-first*first, 0)) * float64(time.Second))
		o.onwardJitter.merge(bucket{sum: o.latestJitter, count: 1})
	}
}

// count takes how many packets we had sent on, and how many more than us the
// receiver had lost.
func (o *onward) count(sent, lost int64) {
	if o.adrift {
		o.adrift, o.hasFrom, o.base = false, false, &baseline{sent, lost, o.onwardSent, o.onwardLost}
	}
	var base baseline
	if o.base != nil {
		base = *o.base
	}
	sent = max(sent-base.sent, 0)
	o.onwardSent = base.onwardSent + sent
	o.onwardLost = base.onwardLost + min(max(lost-base.lost, 0), sent)
}
