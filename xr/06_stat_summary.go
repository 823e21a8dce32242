package xr

import (
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// Block 6, statistics summary (RFC 3611 §4.6).
var statSummary = kind{
	token:   "stat-summary",
	size:    40,
	valid:   validStatSummary,
	answers: answersStatSummary,
	decode:  decodeStatSummary,
	make:    makeStatSummary,
}

var (
	statHasLoss       = u8(1).bits(0x80)
	statHasDuplicates = u8(1).bits(0x40)
	statHasJitter     = u8(1).bits(0x20)
	statHopKind       = u8(1).bits(0x18)
	statLost          = u32(12)
	statDuplicates    = u32(16)
	// Minimum, maximum, mean and standard deviation. Jitter is in RTP clock units.
	statJitter = []field{u32(20), u32(24), u32(28), u32(32)}
	statHops   = []field{u8(36), u8(37), u8(38), u8(39)}
)

// Values of statHopKind.
const (
	hopsTTL   = 1
	hopsLimit = 2
)

// A field whose flag is clear must be zero.
func validStatSummary(b Block) bool {
	agree := func(flag field, fields ...field) bool {
		return flag.isSet(b) || !slices.ContainsFunc(fields, func(f field) bool { return f.isSet(b) })
	}
	return statHopKind.get(b) <= hopsLimit &&
		agree(statHasLoss, statLost) &&
		agree(statHasDuplicates, statDuplicates) &&
		agree(statHasJitter, statJitter...) &&
		agree(statHopKind, statHops...)
}

// statFlags are the flags by their names in SDP. A peer asks without knowing which
// family its packets will arrive by, so TTL and HL are one.
var statFlags = map[string]field{
	"loss": statHasLoss, "dup": statHasDuplicates, "jitt": statHasJitter, "ttl": statHopKind, "hl": statHopKind,
}

// asksFor reports whether a token's arguments ask for a flag. None means all.
func asksFor(args string, flag field) bool {
	return args == "" || slices.ContainsFunc(strings.Split(strings.ToLower(args), ","), func(name string) bool { return statFlags[name] == flag })
}

func answersStatSummary(b Block, args string) bool {
	return slices.ContainsFunc([]field{statHasLoss, statHasDuplicates, statHasJitter, statHopKind}, func(flag field) bool {
		return flag.isSet(b) && asksFor(args, flag)
	})
}

func decodeStatSummary(b Block, clockRate uint32) values {
	hopKind := statHopKind.name(b, "", "ttl", "hop_limit")
	v := values{
		"begin_sequence":    beginSequence.number(b),
		"end_sequence":      endSequence.number(b),
		"packets_lost":      when(statHasLoss.isSet(b), statLost.number(b)),
		"packets_duplicate": when(statHasDuplicates.isSet(b), statDuplicates.number(b)),
		"ttl_kind":          hopKind,
	}
	for i, name := range []string{"min", "max", "mean", "deviation"} {
		v["jitter_"+name+"_ms"] = when(statHasJitter.isSet(b), statJitter[i].ms(b, float64(clockRate)))
		v["ttl_"+name] = when(hopKind != nil, statHops[i].number(b))
	}
	return v
}

// A flag that was asked for stays clear if the interval has no sample for it, and
// an interval without packets has no block.
func makeStatSummary(o order) []Block {
	if o.isPause() {
		return nil
	}
	v := &o.Interval
	b := o.block(noScope, 0)
	putRange(b, v.First, v.Last)
	if asksFor(o.args, statHasLoss) {
		statHasLoss.set(b, 1)
		statLost.put(b, v.Lost)
	}
	if asksFor(o.args, statHasDuplicates) {
		statHasDuplicates.set(b, 1)
		statDuplicates.put(b, v.Duplicates)
	}
	if asksFor(o.args, statHasJitter) && v.Differences.Samples > 0 && v.ClockRate > 0 {
		statHasJitter.set(b, 1)
		putSummary(b, statJitter, v.Differences, float64(v.ClockRate))
	}
	if asksFor(o.args, statHopKind) && v.TTL.Samples > 0 {
		statHopKind.set(b, hopsTTL)
		if o.Stats.IPv6 {
			statHopKind.set(b, hopsLimit)
		}
		putSummary(b, statHops, v.TTL, 1)
	}
	return []Block{b}
}

func putSummary(b Block, fields []field, s meter.Summary, scale float64) {
	for i, v := range []float64{s.Min, s.Max, s.Mean, s.Deviation} {
		fields[i].put(b, nearest(v*scale))
	}
}
