// Package emodel rates speech quality with the ITU-T E-model: G.107 for
// narrowband codecs and G.107.1 for wideband ones. Every parameter but the
// codec, packet loss and delay keeps its default value.
package emodel

import (
	"math"
	"time"
)

const (
	// The ratings of a perfect connection.
	narrowbandBest = 93.2
	widebandBest   = 129
	// widebandScale is the ratio of the two rating scales (G.107.1 Annex A).
	widebandScale = 1.29
	// signalToNoise is Ro, and undelayed is Ro - Is (G.107 §7.1).
	signalToNoise = 94.77
	undelayed     = 93.355
	// fadeFrom is the loss, in percent, from which R is faded to reach 0 at
	// total loss. The formula alone would still award points for silence.
	fadeFrom = 50
)

// Rating is a transmission rating and the mean opinion score that it predicts.
type Rating struct {
	// R runs from 0 to 93.2, or to 129 if Wideband.
	R float64
	// MOS runs from 1 to 4.5. The two bands' scores are not comparable.
	MOS      float64
	Wideband bool
}

// R100 returns R on a scale of 0 to 100, as a VoIP Metrics block needs it.
func (r Rating) R100() float64 {
	if r.Wideband {
		return r.R / widebandScale
	}
	return r.R
}

// Model returns the name of the Recommendation that rates c.
func (c Codec) Model() string {
	if c.Wideband {
		return "G.107.1"
	}
	return "G.107"
}

// Listening rates c without delay. lossPercent includes the packets that the
// de-jitter buffer discards. burstRatio is BurstR: 1 for random loss, more for
// bursty loss; G.107.1 makes no use of it but through [Codec.At].
func (c Codec) Listening(lossPercent, burstRatio float64) Rating {
	return c.Conversational(lossPercent, burstRatio, 0)
}

// Conversational is Listening with the impairment of a one-way delay.
func (c Codec) Conversational(lossPercent, burstRatio float64, mouthToEar time.Duration) Rating {
	c = c.At(burstRatio)
	loss := clamp(lossPercent, 0, 100)
	ms := max(0, float64(mouthToEar)/float64(time.Millisecond))
	rating := Rating{Wideband: c.Wideband}
	if c.Wideband {
		rating.R = widebandBest - widebandScale*pureDelay(ms) - c.equipment(loss, 1)
	} else {
		rating.R = min(narrowbandBest, undelayed-delayWithEcho(ms)) - c.equipment(loss, burstRatio)
	}
	rating.R = max(0, rating.R) * min(1, (100-loss)/(100-fadeFrom))
	rating.MOS = mos(rating.R100())
	return rating
}

// equipment is Ie,eff (G.107 eq. 7-29).
func (c Codec) equipment(loss, burstRatio float64) float64 {
	if loss == 0 {
		return c.Ie
	}
	// G.107 is validated for a BurstR of up to 8 below 2 % loss, and up to 2
	// above. This limit goes from one to the other without a step, so that
	// more loss never scores better.
	limit := 8.0
	if loss > 2 {
		limit = 2 * loss / (loss - 1.5)
	}
	return c.Ie + (95-c.Ie)*loss/(loss/clamp(burstRatio, 1, limit)+c.Bpl)
}

// delayWithEcho is Id (G.107 §7.4) with the default TELR of 65 dB and WEPL of
// 110 dB, for an echo that comes from the far end.
func delayWithEcho(ms float64) float64 {
	terv := 65 - 40*math.Log10((1+ms/10)/(1+ms/150)) + 6*math.Exp(-0.3*ms*ms)
	re := 80 + 2.5*(terv-14)
	talker := (softPositive(signalToNoise-re, 100) - 1) * (1 - math.Exp(-ms))
	rle := 10.5 * (110 + 7) * math.Pow(2*ms+1, -0.25)
	listener := softPositive(signalToNoise-rle, 169)
	return talker + listener + pureDelay(ms)
}

// softPositive is close to x far above zero, and close to 0 far below it.
func softPositive(x, knee float64) float64 {
	return x/2 + math.Sqrt(x*x/4+knee)
}

// pureDelay is Idd (G.107 eq. 7-27 and 7-28).
func pureDelay(ms float64) float64 {
	if ms <= 100 {
		return 0
	}
	x := math.Log2(ms / 100)
	term := func(x float64) float64 { return math.Pow(1+math.Pow(x, 6), 1.0/6) }
	return 25 * (term(x) - 3*term(x/3) + 2)
}

// mos follows G.107 Annex B, whose polynomial dips below 1 for R under 6.5.
func mos(r float64) float64 {
	r = clamp(r, 0, 100)
	return max(1, 1+0.035*r+7e-6*r*(r-60)*(100-r))
}

// clamp takes NaN for the lowest value.
func clamp(x, lowest, highest float64) float64 {
	if x > lowest {
		return min(x, highest)
	}
	return lowest
}
