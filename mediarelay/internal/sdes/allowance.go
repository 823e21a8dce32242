package sdes

import "time"

// What a key is used for after a save is not in the saved state. So indexes are
// kept under a ceiling that rises with time alone, and a restored sender starts
// above wherever that has got to.
const (
	// rtpHeadroom is how far the ceiling may get ahead of a stream, and rtpRate
	// how many indexes a second it rises by at first: twice 10 ms audio. A peer
	// follows a leap of under 32,768 (RFC 3711 §3.3.1), which these reach 153 s
	// after a save.
	rtpHeadroom = 2048
	rtpRate     = 200
	// maxRTPRate is above what a forwarder lets through.
	maxRTPRate = rtpRate << 6

	// SRTCP carries its index, so any leap can be followed. At rtcpRate, twice
	// what a forwarder lets through, the indexes last for 24 days.
	rtcpHeadroom = 2048
	rtcpRate     = 1000
	maxRTCPIndex = 1<<31 - 1
)

// allowance is the ceiling of one stream's SRTP indexes.
type allowance struct {
	// ceiling was its height at since.
	ceiling, rate int64
	since         time.Time
}

func (a *allowance) at(now time.Time) int64 {
	return a.ceiling + int64(max(now.Sub(a.since), 0).Seconds()*float64(a.rate))
}

// follow keeps the ceiling no more than its headroom above highest. If the
// stream has used half of that, it raises the ceiling and reports that saved
// states are out of date; the other half is for the time that saving takes.
func (a *allowance) follow(highest int64, now time.Time) (raised bool) {
	room := a.at(now) - highest
	raised = room < rtpHeadroom/2
	if raised {
		a.rate = min(max(2*a.rate, rtpRate), maxRTPRate)
	}
	if raised || room > rtpHeadroom {
		a.ceiling, a.since = highest+rtpHeadroom, now
	}
	return raised
}

// rtcpCeiling is the highest SRTCP index that a key of some age can have used.
func rtcpCeiling(age time.Duration) uint32 {
	return uint32(min(rtcpHeadroom+max(age, 0)/(time.Second/rtcpRate), maxRTCPIndex))
}
