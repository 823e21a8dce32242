package quality

import (
	"math"
	"time"
)

const (
	// maxStamps covers the reports that an echo can still be about, with SRs and
	// block 4s from both the far end and the relay.
	maxStamps = 8
	// sameCompound is how far apart two sendings of one time can be and still count as one.
	sameCompound = time.Millisecond
	// ambiguous is when a time was sent if it was sent again later, by a sender
	// whose clock stands still or a network that duplicates.
	ambiguous time.Duration = math.MinInt64
)

// stamps is a ring of the latest report times that were sent to a peer.
type stamps struct {
	// origin is when the first was sent, and added how many there have been.
	origin time.Time
	added  int
	ring   [maxStamps]stamp
}

type stamp struct {
	// middle is the middle 32 bits of the NTP time, which the peer echoes.
	ssrc, middle uint32
	// sent runs from the origin.
	sent time.Duration
}

func (s *stamps) add(ssrc, middle uint32, at time.Time) {
	if s.added == 0 {
		s.origin = at
	}
	now := at.Sub(s.origin)
	if old := s.find(middle); old == nil {
		s.ring[s.added%maxStamps] = stamp{ssrc, middle, now}
		s.added++
	} else if now > old.sent+sameCompound {
		old.sent = ambiguous
	}
}

// find returns the stamp that a peer echoes, or nil. An echo of 0 means that the
// peer has seen none.
func (s *stamps) find(middle uint32) *stamp {
	for i := range min(s.added, maxStamps) {
		if found := &s.ring[i]; found.middle == middle && middle != 0 {
			return found
		}
	}
	return nil
}

// roundTrip returns the time since a stamp was sent, less the time for which the
// peer held it, in 1/65536 s (RFC 3550 §6.4.1).
func (s *stamps) roundTrip(echoed *stamp, held uint32, at time.Time) (time.Duration, bool) {
	rtt := at.Sub(s.origin) - echoed.sent - time.Duration(held)*time.Second>>16
	return rtt, rtt >= 0 && echoed.sent != ambiguous
}
