package quality

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/xr"
)

// A receiver has stopped hearing a stream if its highest sequence number stands
// still for this long while it is sent this many packets.
const (
	unheardTime    = 2 * time.Second
	unheardPackets = 50
	// neverHeardTime is for a receiver that has never reported on the stream. It
	// is longer because the evidence is weaker.
	neverHeardTime = 10 * time.Second
)

// maxKeptBlock bounds the memory for one block. Longer ones fit no Ethernet frame.
const maxKeptBlock = 1500

// claims is what a stream's receiver has reported of it.
type claims struct {
	// reception is its latest report block; nil if it has sent none.
	reception *compound.Reception
	// blocks holds its latest XR block of each type and variant.
	blocks []xr.Block

	// onwardSent and onwardLost are as of the latest report that could be
	// set beside our own counts.
	onwardSent, onwardLost int64
	// onwardJitter has a sample for each report.
	onwardJitter bucket

	// spansGap is true if its totals cover a time when nothing was measured.
	// Then only what they gain on base is set beside ours, and of its VoIP
	// Metrics only beforeGap counts.
	spansGap  bool
	base      *baseline
	beforeGap xr.Block

	// advanced is when its highest sequence number last moved, or the watch for
	// that began, and advancedPackets how many packets the stream then had.
	advanced        time.Time
	advancedPackets int64
	unheard         bool
}

// expectReception notes a report from the stream's receiver. One that heard
// nothing leaves the stream out (RFC 3550 §6.4), or repeats its last figures;
// takeReception then finds no progress to clear this.
func (s *stream) expectReception(at time.Time) {
	c := &s.claims
	if c.reception == nil {
		c.unheard = len(c.blocks) == 0 && at.Sub(c.advanced) >= neverHeardTime && s.packets-c.advancedPackets >= unheardPackets
		return
	}
	c.unheard = at.Sub(c.advanced) >= unheardTime && s.packets-c.advancedPackets >= unheardPackets
}

// baseline is where things stood at the first report after a gap.
type baseline struct {
	// sent and lost are by that report; onwardSent and onwardLost from before the gap.
	sent, lost             int64
	onwardSent, onwardLost int64
	restarts               int64
}

// takeReception infers what happened after the SBC, from a receiver's report on
// the whole path and our own figures for the first part of it. highest is the
// report's sequence number as the stream's sender numbered it.
func (s *stream) takeReception(at time.Time, r compound.Reception, highest uint16) {
	c := &s.claims
	if c.reception == nil || c.reception.LastSequenceNumber != r.LastSequenceNumber {
		c.advanced, c.advancedPackets, c.unheard = at, s.packets, false
	}
	c.reception = &r

	stats := s.meter.Stats()
	if expected, lost, ok := s.meter.LostThrough(highest); ok {
		c.countOnward(expected-lost, r.CumulativeLost()-lost, stats.Restarts)
	}
	if stats.Format.ClockRate != 0 && stats.Differences.Samples > 0 {
		// The delays of two paths vary independently, so their squares add.
		whole, first := float64(r.Jitter)/float64(stats.Format.ClockRate), stats.Jitter.Current.Seconds()
		onward := math.Sqrt(max(whole*whole-first*first, 0))
		c.onwardJitter.merge(bucket{sum: time.Duration(onward * float64(time.Second)), count: 1})
	}
}

// countOnward takes how many packets we had sent on, and how many more than us
// the receiver had lost, after so many restarts of the sequence.
func (c *claims) countOnward(sent, lost, restarts int64) {
	var base baseline
	if c.spansGap {
		if c.base == nil || c.base.restarts != restarts {
			c.base = &baseline{sent, lost, c.onwardSent, c.onwardLost, restarts}
		}
		base = *c.base
	}
	sent = max(sent-base.sent, 0)
	c.onwardSent = base.onwardSent + sent
	c.onwardLost = base.onwardLost + min(max(lost-base.lost, 0), sent)
}

func (c *claims) keep(b xr.Block) {
	if len(b) > maxKeptBlock {
		return
	}
	i := slices.IndexFunc(c.blocks, func(old xr.Block) bool {
		return old.Type() == b.Type() && old.Variant() == b.Variant()
	})
	if i < 0 {
		c.blocks = append(c.blocks, slices.Clone(b))
		return
	}
	c.blocks[i] = append(c.blocks[i][:0], b...)
}

// voipMetrics returns the latest such block that covers no gap, or nil.
func (c *claims) voipMetrics() xr.Block {
	if c.spansGap {
		return c.beforeGap
	}
	for _, b := range c.blocks {
		if _, ok := b.VoIPMetrics(); ok {
			return b
		}
	}
	return nil
}

// values decodes the claims for the record; nil if there are none.
func (c *claims) values(clockRate uint32) map[string]map[string]any {
	all := make(map[string]map[string]any)
	if c.reception != nil {
		all["rr"] = receptionValues(*c.reception, clockRate)
	}
	for _, b := range c.blocks {
		values, token := b.Values(clockRate), b.Type().Token()
		switch {
		case values == nil:
		case all[token] == nil:
			all[token] = values
		default:
			maps.Copy(all[token], values)
		}
	}
	if len(all) == 0 {
		return nil
	}
	return all
}

func receptionValues(r compound.Reception, clockRate uint32) map[string]any {
	values := map[string]any{
		"packets_lost":          r.CumulativeLost(),
		"fraction_lost_percent": round(float64(r.FractionLost)*100/256, 2),
		"highest_sequence":      r.LastSequenceNumber,
		"jitter_ms":             nil,
	}
	if clockRate != 0 {
		values["jitter_ms"] = round(float64(r.Jitter)*1000/float64(clockRate), 3)
	}
	return values
}
