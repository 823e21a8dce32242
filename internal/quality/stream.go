package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// stream is the RTP that one side sends under one SSRC, and what RTCP says of it.
type stream struct {
	from        packet.Side
	kind        string
	ssrc        uint32
	meter       *meter.Stream
	packets     int64
	bytes       int64 // of payload
	first, last time.Time

	// format is that of payloadType, the latest packet's.
	format      meter.Format
	payloadType uint8
	hasFormat   bool

	// reportedPackets is packets as it stood at our last report.
	reportedPackets int64

	cname  string
	sender senderClock
	claims claims
}

// senderClock is from a stream's sender reports.
type senderClock struct {
	// firstArrival is zero before the first of them.
	firstArrival time.Time
	ntp          uint64
	rtp          uint32
}
