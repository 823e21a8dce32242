package xr

import (
	"math"
	"time"

	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Block 7, VoIP metrics (RFC 3611 §4.7).
var voipMetrics = kind{
	token:  "voip-metrics",
	size:   36,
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

// VoIPMetrics is a block 7 in ordinary units. [Block.Source] gives the stream that it describes.
type VoIPMetrics struct {
	// The rates and densities are fractions from 0 to 1.
	DiscardRate, BurstDensity float64
	LossRate, GapDensity      float64
	// BurstDuration and GapDuration are means.
	BurstDuration, GapDuration time.Duration

	RoundTrip, EndSystemDelay Optional[time.Duration]
	// SignalLevel and NoiseLevel are in dBm0, and EchoReturnLoss is in dB.
	SignalLevel, NoiseLevel, EchoReturnLoss Optional[int64]
	// Gmin is how many good packets in a row end a burst.
	Gmin Optional[int64]
	// R and ExternalR run from 0 to 100, and the scores from 1 to 5.
	R, ExternalR Optional[int64]
	MOSLQ, MOSCQ Optional[float64]

	// Concealment is "disabled", "enhanced" or "standard".
	Concealment Optional[string]
	// The rest describe the de-jitter buffer. BufferRate, up to 15, is its rate of adjustment.
	BufferAdaptive                                      Optional[bool]
	BufferRate                                          Optional[int64]
	BufferNominal, BufferMaximum, BufferAbsoluteMaximum Optional[time.Duration]
}

// VoIPMetrics reads a block 7. ok is false for any other block.
func (b Block) VoIPMetrics() (m VoIPMetrics, ok bool) {
	if !b.is(TypeVoIPMetrics) {
		return m, false
	}
	return readVoIPMetrics(b), true
}

func readVoIPMetrics(b Block) VoIPMetrics {
	rate := func(f field) float64 { return float64(f.get(b)) / voipWhole }
	duration := func(f field) time.Duration { return time.Duration(f.get(b)) * time.Millisecond }
	delay := func(f field) Optional[time.Duration] { return optional(f.isSet(b), duration(f)) }
	setting := func(f field) Optional[int64] { return optional(f.isSet(b), f.number(b)) }
	level := func(f field) Optional[int64] { return optional(f.get(b) != voipUnknown, int64(int8(f.get(b)))) }
	rating := func(f field) Optional[int64] { return optional(f.get(b) <= voipMaxR, f.number(b)) }
	score := func(f field) Optional[float64] {
		mos := float64(f.get(b)) / voipMOSScale
		return optional(mos >= minMOS && mos <= maxMOS, mos)
	}
	concealment := [...]string{"", "disabled", "enhanced", "standard"}[voipConcealment.get(b)]
	// The sizes are mandatory only for a buffer of a stated kind.
	hasBuffer := voipBufferKind.get(b) >= voipBufferFixed
	size := func(f field) Optional[time.Duration] { return optional(hasBuffer || f.isSet(b), duration(f)) }
	return VoIPMetrics{
		LossRate:       rate(voipLossRate),
		DiscardRate:    rate(voipDiscardRate),
		BurstDensity:   rate(voipBurstDensity),
		GapDensity:     rate(voipGapDensity),
		BurstDuration:  duration(voipBurstDuration),
		GapDuration:    duration(voipGapDuration),
		RoundTrip:      delay(voipRoundTrip),
		EndSystemDelay: delay(voipEndSystemDelay),
		SignalLevel:    level(voipSignalLevel),
		NoiseLevel:     level(voipNoiseLevel),
		EchoReturnLoss: optional(voipEchoReturnLoss.get(b) != voipUnknown, voipEchoReturnLoss.number(b)),
		Gmin:           setting(voipGmin),
		R:              rating(voipR),
		ExternalR:      rating(voipExternalR),
		MOSLQ:          score(voipMOSLQ),
		MOSCQ:          score(voipMOSCQ),
		Concealment:    optional(concealment != "", concealment),

		BufferAdaptive:        optional(hasBuffer, voipBufferKind.get(b) == voipBufferAdaptive),
		BufferRate:            setting(voipBufferRate),
		BufferNominal:         size(voipBufferNominal),
		BufferMaximum:         size(voipBufferMaximum),
		BufferAbsoluteMaximum: size(voipBufferLimit),
	}
}

func decodeVoIPMetrics(b Block, _ uint32) values {
	m := readVoIPMetrics(b)
	ms := func(d Optional[time.Duration]) any { return when(d.Known, d.Value.Milliseconds()) }
	return values{
		"loss_rate_percent":     voipLossRate.percent(b, voipWhole),
		"discard_rate_percent":  voipDiscardRate.percent(b, voipWhole),
		"burst_density_percent": voipBurstDensity.percent(b, voipWhole),
		"gap_density_percent":   voipGapDensity.percent(b, voipWhole),
		"burst_duration_ms":     m.BurstDuration.Milliseconds(),
		"gap_duration_ms":       m.GapDuration.Milliseconds(),
		"round_trip_ms":         ms(m.RoundTrip),
		"end_system_delay_ms":   ms(m.EndSystemDelay),
		"signal_level_dbm0":     m.SignalLevel.orNil(),
		"noise_level_dbm0":      m.NoiseLevel.orNil(),
		"echo_return_loss_db":   m.EchoReturnLoss.orNil(),
		"gmin":                  m.Gmin.orNil(),
		"r_factor":              m.R.orNil(),
		"external_r_factor":     m.ExternalR.orNil(),
		"mos_lq":                m.MOSLQ.orNil(),
		"mos_cq":                m.MOSCQ.orNil(),
		"concealment":           m.Concealment.orNil(),

		"jitter_buffer_adaptive":            m.BufferAdaptive.orNil(),
		"jitter_buffer_rate":                m.BufferRate.orNil(),
		"jitter_buffer_nominal_ms":          ms(m.BufferNominal),
		"jitter_buffer_maximum_ms":          ms(m.BufferMaximum),
		"jitter_buffer_absolute_maximum_ms": ms(m.BufferAbsoluteMaximum),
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
