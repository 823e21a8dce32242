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

	cname  string
	sender senderClock
	claims claims
	// told is nil until the relay has reported on the stream.
	told *told
	// unsent counts the packets that were measured but not forwarded. dropped counts
	// those that the SBC lost while they were due, and overflowed the unmeasured part of them.
	unsent, dropped, overflowed int32

	// The rest is what each packet needs, in one stretch of memory.

	missed int32 // forwarded but not measured
	from   packet.Side
	// left is true from its RTCP BYE until its sender reports under it again.
	left bool
	// unreported is true if a packet has come since our last report.
	unreported bool
	// format is that of payloadType, the latest packet's.
	payloadType uint8
	hasFormat   bool
	// next is the sequence number after the highest, and timestamp the latest packet's.
	next      uint16
	timestamp uint32
	ssrc      uint32
	format    meter.Format
	packets   int64
	bytes     int64 // of payload
	last      time.Time
	meter     meter.Stream
}

// count notes a packet that has been measured.
func (s *stream) count(o *meter.Observation) {
	const farBehind = -100 // RFC 3550's MAX_MISORDER
	if ahead := int16(o.Sequence - s.next); ahead >= 0 || ahead < farBehind || s.packets == 0 {
		s.next = o.Sequence + 1
	}
	s.packets++
	s.bytes += int64(o.Size)
	s.missed += int32(o.Missed)
	s.timestamp, s.last, s.unreported = o.Timestamp, o.At, true
}

// sent returns how many packets the stream's numbers show to have been sent.
func (s *stream) sent() int64 { return s.meter.Tally().Expected + int64(s.missed+s.overflowed) }

// senderClock is from a stream's sender reports.
type senderClock struct {
	// firstArrival is zero before the first of them.
	firstArrival time.Time
	// latest is when the last came, as an offset in the call.
	latest time.Duration
	ntp    uint64
	rtp    uint32
}
