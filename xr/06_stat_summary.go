package xr

import "slices"

// Block 6, statistics summary (RFC 3611 §4.6).
var statSummary = kind{
	token:  "stat-summary",
	size:   40,
	source: ssrc,
	valid:  validStatSummary,
	decode: decodeStatSummary,
	made:   true,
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
