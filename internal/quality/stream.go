package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// stream is the RTP that one side sends under one SSRC, and what RTCP says of it.
type stream struct {
	kind  string
	first time.Time

	cname string
	// left is true from its RTCP BYE until its sender reports under it again.
	left   bool
	sender senderClock
	claims claims
	told   told
	// unsent counts the packets that were measured but not forwarded.
	unsent int64

	// The rest is what each packet needs, in one stretch of memory.

	from packet.Side
	// unreported is true if a packet has come since our last report.
	unreported bool
	// format is that of payloadType, the latest packet's.
	payloadType uint8
	hasFormat   bool
	ssrc        uint32
	format      meter.Format
	packets     int64
	bytes       int64 // of payload
	missed      int64 // forwarded but not measured
	last        time.Time
	meter       meter.Stream
}

// senderClock is from a stream's sender reports.
type senderClock struct {
	// The arrivals are zero before the first of them.
	firstArrival, latestArrival time.Time
	ntp                         uint64
	rtp                         uint32
}
