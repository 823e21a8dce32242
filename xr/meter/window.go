package meter

import "time"

// reorderWindow is how many of the latest sequence numbers stay open. A packet
// that arrives inside it is accounted for exactly; one that is later still
// remains lost. It is a little over RFC 3550's MAX_MISORDER.
const reorderWindow = 128

// flags are what is known of one sequence number. None means lost.
type flags uint8

const (
	received flags = 1 << iota
	unobserved
	tooEarly
	tooLate
	silence
	marker
	keyFrame
	frameStart

	discarded = tooEarly | tooLate
)

// tick is the resolution of a slot's time: one sample of telephone speech.
const tick = 125 * time.Microsecond

// slot is the state of one open sequence number.
type slot struct {
	// ticks is the packet's media time. It wraps after six days.
	ticks      uint32
	flags      flags
	duplicated bool
	// digest of the RTP timestamp tells a duplicate from a number used again.
	digest uint8
	// packetMS is the stream's packet time when this one came; 0 if unknown.
	packetMS uint8
}

func (s *slot) setTime(media time.Duration) {
	s.ticks = uint32(media.Round(tick) / tick)
}

// timeNear returns the slot's media time, given one within three days of it.
func (s *slot) timeNear(near time.Duration) time.Duration {
	base := int64(near / tick)
	return time.Duration(base+int64(int32(s.ticks-uint32(base)))) * tick
}

func digest(timestamp uint32) uint8 {
	return uint8(timestamp * 2654435761 >> 24) // Knuth's multiplicative hash
}

// window is a ring of the open sequence numbers. Other slots are zero.
type window [reorderWindow]slot

func (w *window) at(seq int64) *slot {
	return &w[seq&(reorderWindow-1)]
}

// settleBelow closes the sequence numbers below limit and hands them, in
// order, to the history.
func (s *Stream) settleBelow(limit int64) {
	q := &s.sequence
	if s.clock.holdsBelow(limit) {
		s.resolveStep()
	}
	for end := min(limit, q.highest+1); q.oldest < end; q.oldest++ {
		closed := s.window.at(q.oldest)
		s.history.add(closed, s.clock.packetTime)
		*closed = slot{}
	}
}
