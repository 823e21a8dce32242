package xr

import (
	"math"

	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Block 7, VoIP metrics (RFC 3611 §4.7).
var voipMetrics = kind{
	token:  "voip-metrics",
	size:   36,
	source: ssrc,
	decode: decodeVoIPMetrics,
	make:   makeVoIPMetrics,
}

// Times are in ms.
var (
	voipLossRate       = u8(8)
	voipDiscardRate    = u8(9)
	voipBurstDensity   = u8(10)
	voipGapDensity     = u8(11)
	voipBurstDuration  = u16(12)
	voipGapDuration    = u16(14)
	voipRoundTrip      = u16(16)
	voipEndSystemDelay = u16(18)
	voipSignalLevel    = u8(20) // signed
	voipNoiseLevel     = u8(21) // signed
	voipEchoReturnLoss = u8(22)
	voipGmin           = u8(23)
	voipR              = u8(24)
	voipExternalR      = u8(25)
	voipMOSLQ          = u8(26)
	voipMOSCQ          = u8(27)
	voipConcealment    = u8(28).bits(0xC0)
	voipBufferKind     = u8(28).bits(0x30)
	voipBufferRate     = u8(28).bits(0x0F)
	voipBufferNominal  = u16(30)
	voipBufferMaximum  = u16(32)
	voipBufferLimit    = u16(34)
)

const (
	voipWhole   = 256 // rates and densities are fractions of this
	voipUnknown = 127 // of a level, a rating or a MOS

	voipMaxR     = 100
	voipMOSScale = 10

	voipBufferFixed    = 2
	voipBufferAdaptive = 3
)

// VoIPMetrics is what a block 7 tells of a path and a receiver report does not.
type VoIPMetrics struct {
	// DiscardRate and BurstDensity are fractions from 0 to 1.
	DiscardRate, BurstDensity float64
}

// VoIPMetrics reads a block 7. ok is false for any other block.
func (b Block) VoIPMetrics() (m VoIPMetrics, ok bool) {
	if !b.is(typeVoIPMetrics) {
		return m, false
	}
	return VoIPMetrics{
		DiscardRate:  float64(voipDiscardRate.get(b)) / voipWhole,
		BurstDensity: float64(voipBurstDensity.get(b)) / voipWhole,
	}, true
}

func decodeVoIPMetrics(b Block, _ uint32) values {
	level := func(f field) any { return when(f.get(b) != voipUnknown, int64(int8(f.get(b)))) }
	rating := func(f field) any { return when(f.get(b) <= voipMaxR, f.number(b)) }
	score := func(f field) any { return mosValue(float64(f.get(b)) / voipMOSScale) }
	// The sizes are mandatory only for a buffer of a stated kind.
	hasBuffer := voipBufferKind.get(b) >= voipBufferFixed
	size := func(f field) any { return when(hasBuffer || f.isSet(b), f.number(b)) }
	return values{
		"loss_rate_percent":     voipLossRate.percent(b, voipWhole),
		"discard_rate_percent":  voipDiscardRate.percent(b, voipWhole),
		"burst_density_percent": voipBurstDensity.percent(b, voipWhole),
		"gap_density_percent":   voipGapDensity.percent(b, voipWhole),
		"burst_duration_ms":     voipBurstDuration.number(b),
		"gap_duration_ms":       voipGapDuration.number(b),
		"round_trip_ms":         voipRoundTrip.numberUnless(b, 0),
		"end_system_delay_ms":   voipEndSystemDelay.numberUnless(b, 0),
		"signal_level_dbm0":     level(voipSignalLevel),
		"noise_level_dbm0":      level(voipNoiseLevel),
		"echo_return_loss_db":   voipEchoReturnLoss.numberUnless(b, voipUnknown),
		"gmin":                  voipGmin.numberUnless(b, 0),
		"r_factor":              rating(voipR),
		"external_r_factor":     rating(voipExternalR),
		"mos_lq":                score(voipMOSLQ),
		"mos_cq":                score(voipMOSCQ),
		"concealment":           voipConcealment.name(b, "", "disabled", "enhanced", "standard"),

		"jitter_buffer_adaptive":            when(hasBuffer, voipBufferKind.get(b) == voipBufferAdaptive),
		"jitter_buffer_rate":                voipBufferRate.numberUnless(b, 0),
		"jitter_buffer_nominal_ms":          size(voipBufferNominal),
		"jitter_buffer_maximum_ms":          size(voipBufferMaximum),
		"jitter_buffer_absolute_maximum_ms": size(voipBufferLimit),
	}
}

// The concealment method and the buffer's rate stay 0, for unspecified.
func makeVoIPMetrics(o order) []Block {
	s := &o.Stats
	if s.Format.Video {
		return nil
	}
	b := o.block(noScope, 0)
	voipLossRate.put(b, fraction(s.Lost+max(o.OnwardLost, 0), s.Expected, voipWhole))
	voipDiscardRate.put(b, fraction(s.Discarded(), s.Expected, voipWhole))
	voipBurstDensity.put(b, fraction(s.Bursts.Bad, s.Bursts.Expected, voipWhole))
	voipGapDensity.put(b, fraction(s.Bursts.GapBad, s.Bursts.GapExpected, voipWhole))
	voipGmin.put(b, int64(s.Gmin))
	if o.RoundTrip != nil {
		voipRoundTrip.put(b, max(1, wholeMS(o.RoundTrip.Latest))) // 0 would mean unknown
	}
	voipEndSystemDelay.put(b, wholeMS(o.EndSystemDelay))

	voipSignalLevel.set(b, voipLevel(s.Signal))
	voipNoiseLevel.set(b, voipLevel(s.Noise))
	voipEchoReturnLoss.set(b, voipUnknown)
	voipR.put(b, voipRating(o.Conversational))
	voipExternalR.put(b, voipRating(o.External))
	voipMOSLQ.put(b, voipScore(o.Listening))
	voipMOSCQ.put(b, voipScore(o.Conversational))

	if s.Timed {
		voipBurstDuration.put(b, wholeMS(s.Bursts.MeanDuration()))
		voipGapDuration.put(b, wholeMS(s.Bursts.MeanGapDuration()))
		voipBufferKind.set(b, voipBufferFixed)
		if s.Buffer.Adaptive {
			voipBufferKind.set(b, voipBufferAdaptive)
		}
		voipBufferNominal.put(b, wholeMS(s.Buffer.Nominal))
		voipBufferMaximum.put(b, wholeMS(s.Buffer.Maximum))
		voipBufferLimit.put(b, wholeMS(s.Buffer.Maximum))
	}
	return []Block{b}
}

func voipLevel(l meter.Level) uint64 {
	if !l.Known {
		return voipUnknown
	}
	return uint64(nearest(max(l.DBm0, math.MinInt8)))
}

func voipRating(r *emodel.Rating) int64 {
	if r == nil {
		return voipUnknown
	}
	return nearest(r.R100())
}

func voipScore(r *emodel.Rating) int64 {
	if r == nil {
		return voipUnknown
	}
	return nearest(r.MOS * voipMOSScale)
}
