package emodel

import (
	"strings"
	"time"
)

// Codec holds what the E-model needs to know of a codec.
type Codec struct {
	// Name says whose constants these are.
	Name string
	// Ie is the equipment impairment factor, on the wideband scale if
	// Wideband. Bpl is the packet-loss robustness factor.
	Ie, Bpl  float64
	Wideband bool
	// StandIn is true if Ie or Bpl belongs to another codec, or to another mode of this one.
	StandIn bool
	// Fitted is true if they come from a fit to perceptual scores, and not from the ITU.
	Fitted bool
	// BurstExponent is the third constant of a Fitted codec; see [Codec.At].
	BurstExponent float64
	// Delay is the encoder's look-ahead.
	Delay time.Duration
}

// Constants from ITU-T G.113 Appendices I and IV.
var (
	g711 = Codec{Name: "G.711 with PLC", Ie: 0, Bpl: 25.1}
	g729 = Codec{Name: "G.729A with VAD", Ie: 11, Bpl: 19, Delay: 5 * time.Millisecond}
	g723 = Codec{Name: "G.723.1 at 6.3 kbit/s", Ie: 15, Bpl: 16.1, Delay: 7500 * time.Microsecond}
	efr  = Codec{Name: "GSM-EFR", Ie: 5, Bpl: 10}
	g722 = Codec{Name: "G.722 at 64 kbit/s with PLC", Ie: 5, Bpl: 7.1, Wideband: true, Delay: 1500 * time.Microsecond}
)

// codecs have one set of constants each. The key is the upper-case encoding name.
var codecs = map[string]Codec{
	"PCMU":    g711,
	"PCMA":    g711,
	"G729":    g729,
	"G729A":   g729,
	"G723":    g723,
	"GSM-EFR": efr,
	"G722":    g722,

	"GSM":     efr.lendBpl("GSM full rate", 20),
	"G726-16": g711.lendBpl("G.726 at 16 kbit/s", 50),
	"G726-24": g711.lendBpl("G.726 at 24 kbit/s", 25),
	"G726-32": g711.lendBpl("G.726 at 32 kbit/s", 7),
	"G726-40": g711.lendBpl("G.726 at 40 kbit/s", 2),

	"ILBC":  g729.standIn(5 * time.Millisecond),
	"EVS":   g722.standIn(12 * time.Millisecond),
	"G7221": g722.standIn(20 * time.Millisecond),
}

// Lookup returns the constants for an RTP encoding name in any letter case.
// G.711 stands in for an encoding that it does not know.
func Lookup(encoding string) Codec { return LookupMode(encoding, 0, false) }

// LookupMode is Lookup for a known mode: bitRate is in bit/s, or 0 if unknown,
// and fec says that the packets carry in-band forward error correction.
func LookupMode(encoding string, bitRate int, fec bool) Codec {
	encoding = strings.ToUpper(encoding)
	switch encoding {
	case "AMR":
		return amrMode(bitRate)
	case "AMR-WB":
		return amrWBMode(bitRate)
	case "OPUS":
		return opusMode(bitRate, fec)
	}
	if c, ok := codecs[encoding]; ok {
		return c
	}
	return g711.standIn(0)
}

// standIn lends c's constants to a codec that has none.
func (c Codec) standIn(lookAhead time.Duration) Codec {
	c.StandIn, c.Delay = true, lookAhead
	return c
}

// lendBpl completes the constants of a codec that has only an Ie.
func (c Codec) lendBpl(name string, ie float64) Codec {
	return Codec{Name: name + ", Bpl of " + c.Name, Ie: ie, Bpl: c.Bpl, StandIn: true}
}
