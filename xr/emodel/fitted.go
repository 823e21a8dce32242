package emodel

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// These constants are fitted to the scores in testdata/pesq.txt. fitted_test.go does the fit.
var (
	amr      = Codec{Name: "AMR at 12.2 kbit/s", Ie: 10, Bpl: 11.5, BurstExponent: 0.6, Fitted: true, Delay: amrLookAhead}
	amrWB    = fittedWideband("AMR-WB at 12.65 kbit/s", 34, 1.4, 0.7, amrLookAhead)
	amrWBTop = fittedWideband("AMR-WB at 23.85 kbit/s", 17, 1.3, 0.7, amrLookAhead)
	opus     = fittedWideband("Opus at 32 kbit/s", 0, 3, 0.2, opusLookAhead)
	opusFEC  = fittedWideband("Opus at 32 kbit/s with FEC", 14, 19.5, -0.9, opusLookAhead)
)

const (
	amrLookAhead  = 5 * time.Millisecond
	opusLookAhead = 6500 * time.Microsecond
	// fittedBursts is the highest burst ratio among the patterns of the fit.
	fittedBursts = 4
)

func fittedWideband(name string, ie, bpl, burstExponent float64, lookAhead time.Duration) Codec {
	return Codec{Name: name, Ie: ie, Bpl: bpl, BurstExponent: burstExponent, Wideband: true, Fitted: true, Delay: lookAhead}
}

// amrWBModes are AMR-WB's nine modes. Those that were not fitted differ in Ie from
// 12.65 kbit/s as they do in G.113 Table IV.1, where that mode has 13.
var amrWBModes = []mode{
	amrWBStandIn(6600, 41), amrWBStandIn(8850, 26), {12650, amrWB}, amrWBStandIn(14250, 10), amrWBStandIn(15850, 7),
	amrWBStandIn(18250, 5), amrWBStandIn(19850, 3), amrWBStandIn(23050, 1), {23850, amrWBTop},
}

type mode struct {
	bitRate int
	codec   Codec
}

func amrWBStandIn(bitRate int, ituIe float64) mode {
	c := amrWB
	c.Name = fmt.Sprintf("AMR-WB at %g kbit/s, from 12.65", float64(bitRate)/1000)
	c.Ie, c.StandIn = c.Ie+ituIe-13, true
	return mode{bitRate, c}
}

// amrWBMode takes the nearest mode, or the usual one if the rate is unknown.
func amrWBMode(bitRate int) Codec {
	if bitRate <= 0 {
		return amrWB
	}
	distance := func(m mode) int { return max(m.bitRate-bitRate, bitRate-m.bitRate) }
	return slices.MinFunc(amrWBModes, func(a, b mode) int { return distance(a) - distance(b) }).codec
}

// amrMode lends the top mode's constants to the others, for which G.113 has nothing.
func amrMode(bitRate int) Codec {
	const belowTop = (10200 + 12200) / 2
	c := amr
	c.StandIn = bitRate > 0 && bitRate < belowTop
	return c
}

// opusMode takes any rate within a quarter of 32 kbit/s for that, since Opus varies it.
func opusMode(bitRate int, fec bool) Codec {
	c := opus
	if fec {
		c = opusFEC
	}
	c.StandIn = bitRate > 0 && (bitRate < 24000 || bitRate > 40000)
	return c
}

// At returns the Ie and Bpl with which the ITU's formulas rate c at one burst ratio.
// They are what a record of the rating must hold.
//
// Only a Fitted codec changes: its Bpl is multiplied by BurstR to the power of
// BurstExponent. No single Bpl fits both scattered and bursty loss, since a decoder
// needs time to recover after each run of loss, and FEC repairs only a run's last packet.
func (c Codec) At(burstRatio float64) Codec {
	if c.Fitted && c.BurstExponent != 0 {
		bpl := c.Bpl * math.Pow(clamp(burstRatio, 1, fittedBursts), c.BurstExponent)
		c.Bpl, c.BurstExponent = math.Round(100*bpl)/100, 0
	}
	return c
}

// LookupFitted returns the fitted constants of a Name, as they were before [Codec.At].
func LookupFitted(name string) (Codec, bool) {
	i := slices.IndexFunc(fitted, func(c Codec) bool { return c.Name == name })
	if i < 0 {
		return Codec{}, false
	}
	return fitted[i], true
}

var fitted = func() []Codec {
	all := []Codec{amr, opus, opusFEC}
	for _, m := range amrWBModes {
		all = append(all, m.codec)
	}
	return all
}()
