package quality

import (
	"maps"
	"slices"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/xr"
)

// maxKeptBlock bounds the memory for one block. Longer ones fit no Ethernet frame.
const maxKeptBlock = 1500

// claims is what a stream's receiver has reported of it.
type claims struct {
	// reception is its latest report block; nil if it has sent none.
	reception *compound.Reception
	// blocks holds its latest XR block of each type and variant.
	blocks []xr.Block
	// beforeGap is its last VoIP Metrics from before a gap in measurement. Later ones cover the gap.
	beforeGap xr.Block

	onward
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
func (c *claims) values(clockRate uint32, notBelieved []string) map[string]map[string]any {
	all := make(map[string]map[string]any)
	if c.reception != nil {
		all["rr"] = receptionValues(*c.reception, clockRate)
		if notBelieved != nil {
			all["rr"]["not_believed"] = notBelieved
		}
	}
	for _, b := range c.blocks {
		if values, token := b.Values(clockRate), b.Type().Token(); all[token] != nil {
			maps.Copy(all[token], values)
		} else if values != nil {
			all[token] = values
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
		"fraction_lost_percent": inrecord.Round(float64(r.FractionLost)*100/256, 2),
		"highest_sequence":      r.LastSequenceNumber,
		"jitter_ms":             nil,
	}
	if clockRate != 0 {
		values["jitter_ms"] = inrecord.Round(float64(r.Jitter)*1000/float64(clockRate), 3)
	}
	return values
}
