package quality

import (
	"maps"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/decimal"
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
	// spansGap is true if its totals cover a time when nothing was measured. Of
	// its VoIP Metrics, only beforeGap then counts.
	beforeGap xr.Block
	spansGap  bool
	// unheard is true if it seems to have stopped getting the stream.
	unheard bool

	onward

	// advanced is when its highest sequence number last moved, or the watch for
	// that began, and advancedPackets how many packets the stream then had.
	advanced        time.Time
	advancedPackets int64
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

// takeReception takes a report block on the stream. highest is its sequence
// number as the sender numbered it.
func (s *stream) takeReception(at time.Time, r compound.Reception, highest uint16) {
	c := &s.claims
	if c.reception == nil || c.reception.LastSequenceNumber != r.LastSequenceNumber {
		c.advanced, c.advancedPackets, c.unheard = at, s.packets, false
	}
	if c.reception == nil {
		c.reception = new(compound.Reception)
	}
	*c.reception = r
	s.inferOnward(r, highest)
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
		"fraction_lost_percent": decimal.Round(float64(r.FractionLost)*100/256, 2),
		"highest_sequence":      r.LastSequenceNumber,
		"jitter_ms":             nil,
	}
	if clockRate != 0 {
		values["jitter_ms"] = decimal.Round(float64(r.Jitter)*1000/float64(clockRate), 3)
	}
	return values
}
