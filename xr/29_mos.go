package xr

import (
	"regexp"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/inrecord"
)

// Block 29, mean opinion score (RFC 7266 §3).
var mos = kind{
	token:      "mos-metric",
	size:       mosSize,
	companions: withInfo,
	refused:    []scope{sampled},
	decode:     decodeMOS,
	make:       makeMOS,
}

// The first of a list of segments.
var (
	mosMultiChannel = u32(mosSize).bits(0x8000_0000)
	mosAlgorithm    = u32(mosSize).bits(0x7F80_0000) // as mapped by calg in the SDP
	mosPayloadType  = u32(mosSize).bits(0x007F_0000)
	mosScore        = u32(mosSize).bits(0x0000_FFFF)
	// A multi-channel segment divides the score's bits.
	mosChannel      = u32(mosSize).bits(0x0000_E000)
	mosChannelScore = u32(mosSize).bits(0x0000_1FFF)
)

const (
	mosSize         = 8
	mosSegmentSize  = 4
	mosScale        = 512
	mosChannelScale = 64
	// maxMOSSegments bounds a record. It allows one for each channel number.
	maxMOSSegments = 8

	minMOS, maxMOS = 1, 5
)

// mosValue returns a score, if it is on the scale. No sentinel is.
func mosValue(score float64) any {
	return when(score >= minMOS && score <= maxMOS, inrecord.Round(score, 2))
}

func decodeMOS(b Block, _ uint32) values {
	segments := make([]values, min((len(b)-mosSize)/mosSegmentSize, maxMOSSegments))
	for i := range segments {
		at := i * mosSegmentSize
		multi := mosMultiChannel.plus(at).isSet(b)
		score := float64(mosScore.plus(at).get(b)) / mosScale
		if multi {
			score = float64(mosChannelScore.plus(at).get(b)) / mosChannelScale
		}
		segments[i] = values{
			"algorithm_id": mosAlgorithm.plus(at).number(b),
			"payload_type": mosPayloadType.plus(at).number(b),
			"channel":      when(multi, mosChannel.plus(at).number(b)),
			"mos":          mosValue(score),
		}
	}
	return values{"scope": scopeName(b), "scores": segments}
}

// eModelEntry matches an entry of the token's list that names the E-model and
// lets us send it: the direction is that of the peer that wrote the list.
var eModelEntry = regexp.MustCompile(`(?i)^calg:(\d+)(?:/sendrecv|/recvonly)?=G107(_1)?(?: |$)`)

// A score means nothing without an identifier from the SDP, so a token that
// maps neither G107 nor G107_1 gets no block. The one for the codec's band has
// the score, and the other is unavailable.
func makeMOS(o order) []Block {
	type algorithm struct {
		id       uint64
		wideband bool
	}
	var algorithms []algorithm
	for entry := range strings.SplitSeq(o.args, ",") {
		if match := eModelEntry.FindStringSubmatch(entry); match != nil {
			// 0 refuses an algorithm, and numbers over 255 are still being negotiated.
			if id, err := strconv.ParseUint(match[1], 10, 8); err == nil && id > 0 {
				algorithms = append(algorithms, algorithm{id, match[2] != ""})
			}
		}
	}
	if len(algorithms) == 0 || o.Stats.Format.Video {
		return nil
	}
	b := o.block(cumulative, len(algorithms)*mosSegmentSize)
	for i, a := range algorithms {
		at := i * mosSegmentSize
		mosAlgorithm.plus(at).set(b, a.id)
		mosPayloadType.plus(at).set(b, uint64(o.Stats.PayloadType))
		mosScore.plus(at).set(b, mosScore.ones())
		if r := o.Conversational; r != nil && r.Wideband == a.wideband {
			mosScore.plus(at).put(b, nearest(r.MOS*mosScale))
		}
	}
	return []Block{b}
}
