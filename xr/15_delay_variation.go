package xr

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Block 15, packet delay variation (RFC 6798 §3).
var delayVariation = kind{
	token:      "pkt-dly-var",
	size:       20,
	companions: withInfo,
	refused:    []scope{noScope},
	decode:     decodeDelayVariation,
	make:       makeDelayVariation,
	traced:     true,
}

// Delays are signed, in 1/16 ms. Percentiles are 8:8.
var (
	pdvType               = u8(1).bits(0x3C)
	pdvPositiveThreshold  = u16(8)
	pdvPositivePercentile = u16(10)
	pdvNegativeThreshold  = u16(12)
	pdvNegativePercentile = u16(14)
	pdvMean               = u16(16)
)

const (
	pdvTwoPoint = 1 // of pdvType

	pdvUnitsPerMS  = 16
	pdvBelowRange  = -0x8000
	pdvAboveRange  = 0x7FFE
	pdvUnavailable = 0x7FFF
	pdvAllPackets  = 100 << 8
)

func decodeDelayVariation(b Block, _ uint32) values {
	ms := func(f field) any {
		v := int16(f.get(b))
		return when(v > pdvBelowRange && v < pdvAboveRange, float64(v)/pdvUnitsPerMS)
	}
	return values{
		"scope":                 scopeName(b),
		"method":                pdvType.name(b, "mapdv2", "2-point"),
		"positive_threshold_ms": ms(pdvPositiveThreshold),
		"positive_percent":      pdvPositivePercentile.percent(b, pdvAllPackets),
		"negative_threshold_ms": ms(pdvNegativeThreshold),
		"negative_percent":      pdvNegativePercentile.percent(b, pdvAllPackets),
		"mean_ms":               ms(pdvMean),
	}
}

// Delays are measured from the interval's quickest packet, so none is negative.
// What was asked for but cannot be given is sent as unavailable (§4).
func makeDelayVariation(o order) []Block {
	args := pdvArguments(o.args)
	method, stated := args["pdv"]
	if !stated {
		method = pdvTwoPoint
	}
	var positive, negative pdvBound
	mean := uint64(pdvUnavailable)
	if pdv := o.Interval.PDV; method == pdvTwoPoint && pdv.Samples > 0 {
		mean = pdvDelay(inMS(pdv.Mean))
		delays := sortedDelays(o)
		positive, negative = positiveBound(args, inMS(pdv.Peak), delays), negativeBound(args, delays)
	}
	b := o.block(interval, 0)
	pdvType.put(b, int64(method))
	positive.put(b, pdvPositiveThreshold, pdvPositivePercentile)
	negative.put(b, pdvNegativeThreshold, pdvNegativePercentile)
	pdvMean.set(b, mean)
	return []Block{b}
}

// pdvArguments reads a list such as "pdv=1,nthr=0.0,ppc=95.0".
func pdvArguments(list string) map[string]float64 {
	args := make(map[string]float64)
	for arg := range strings.SplitSeq(strings.ToLower(list), ",") {
		name, text, _ := strings.Cut(arg, "=")
		if v, err := strconv.ParseFloat(text, 64); err == nil && v >= 0 {
			args[name] = v
		}
	}
	return args
}

// sortedDelays returns how much slower each traced packet was than the quickest, in ms.
func sortedDelays(o order) []float64 {
	var transits []int32
	for _, p := range o.Interval.Packets {
		if p.Timed {
			transits = append(transits, p.TransitMicros)
		}
	}
	// Transit times wrap, so only their differences have a meaning.
	slices.SortFunc(transits, func(a, b int32) int { return int(a - b) })
	delays := make([]float64, len(transits))
	for i, transit := range transits {
		delays[i] = float64(transit-transits[0]) / 1000
	}
	return delays
}

// pdvBound is a threshold and the share of packets that are not beyond it.
type pdvBound struct {
	ms, percent float64
	known       bool
}

func positiveBound(args map[string]float64, peak float64, delays []float64) pdvBound {
	if ms, ok := args["pthr"]; ok {
		beyond := slices.IndexFunc(delays, func(d float64) bool { return d > ms })
		if beyond < 0 {
			return pdvBound{ms, 100, len(delays) > 0}
		}
		return pdvBound{ms, 100 * float64(beyond) / float64(len(delays)), true}
	}
	if percent, ok := args["ppc"]; ok && percent < 100 {
		if len(delays) == 0 {
			return pdvBound{}
		}
		return pdvBound{delays[rank(percent, len(delays))-1], percent, true}
	}
	return pdvBound{peak, 100, true}
}

func negativeBound(args map[string]float64, delays []float64) pdvBound {
	if percent, ok := args["npc"]; ok && percent < 100 {
		if len(delays) == 0 {
			return pdvBound{}
		}
		return pdvBound{delays[len(delays)-rank(percent, len(delays))], percent, true}
	}
	return pdvBound{-args["nthr"], 100, true}
}

// rank returns how many of n samples make up the percentage; at least one.
func rank(percent float64, n int) int { return max(1, int(math.Ceil(percent*float64(n)/100))) }

func (p pdvBound) put(b Block, threshold, percentile field) {
	threshold.set(b, pdvUnavailable)
	if p.known {
		threshold.set(b, pdvDelay(p.ms))
	}
	percentile.set(b, percentile.nearestCount(int64(p.percent*pdvAllPackets/100), p.known))
}

func pdvDelay(ms float64) uint64 {
	return uint64(nearest(min(max(ms*pdvUnitsPerMS, pdvBelowRange), pdvAboveRange)))
}

func inMS(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }
