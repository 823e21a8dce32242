package phone

import (
	"math"
	"slices"
	"time"

	"github.com/pion/rtcp"
)

const (
	gmin        = 16  // RFC 3611 §4.7.6 recommends it
	unavailable = 127 // RFC 3611 §4.7.4, §4.7.5
)

// voipMetrics works block 7 out from the packets kept of one source. The phone
// plays nothing out, so it discards nothing and knows no levels or scores.
func voipMetrics(ssrc uint32, kept []RTPPacket, roundTrip time.Duration) *rtcp.VoIPMetricsReportBlock {
	expected, lost := losses(ssrc, kept)
	var bursts, inBursts, lostInBursts int64
	for start := 0; start < len(lost); {
		end := start
		for end+1 < len(lost) && lost[end+1]-lost[end] <= gmin {
			end++
		}
		if end > start { // a lone loss belongs to a gap (RFC 3611 §4.7.2)
			bursts++
			inBursts += lost[end] - lost[start] + 1
			lostInBursts += int64(end - start + 1)
		}
		start = end + 1
	}
	return &rtcp.VoIPMetricsReportBlock{
		SSRC:           ssrc,
		LossRate:       fraction(int64(len(lost)), expected),
		BurstDensity:   fraction(lostInBursts, inBursts),
		GapDensity:     fraction(int64(len(lost))-lostInBursts, expected-inBursts),
		BurstDuration:  milliseconds(time.Duration(inBursts) * PacketTime / time.Duration(max(bursts, 1))),
		GapDuration:    milliseconds(time.Duration(expected-inBursts) * PacketTime / time.Duration(bursts+1)),
		RoundTripDelay: milliseconds(roundTrip),
		Gmin:           gmin,
		SignalLevel:    unavailable,
		NoiseLevel:     unavailable,
		RERL:           unavailable,
		RFactor:        unavailable,
		ExtRFactor:     unavailable,
		MOSLQ:          unavailable,
		MOSCQ:          unavailable,
	}
}

// losses returns the span of a source's sequence numbers, and those missing from it.
func losses(ssrc uint32, kept []RTPPacket) (expected int64, lost []int64) {
	var seen []int64
	var last int64
	for _, packet := range kept {
		if packet.SSRC == ssrc {
			last = extend(packet.SequenceNumber, last)
			seen = append(seen, last)
		}
	}
	slices.Sort(seen)
	for i, n := range seen {
		for missing := seen[max(i-1, 0)] + 1; missing < n; missing++ {
			lost = append(lost, missing)
		}
	}
	return int64(len(slices.Compact(seen)) + len(lost)), lost
}

func milliseconds(d time.Duration) uint16 { return uint16(min(d.Milliseconds(), math.MaxUint16)) }
