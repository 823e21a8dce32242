package meter

import "time"

// ReorderWindow is how many of the latest sequence numbers stay open. A packet
// that arrives inside it is accounted for exactly; one that is later still
// remains lost. It is a little over RFC 3550's MAX_MISORDER.
const ReorderWindow = 128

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
	duplicates uint8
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
	base := near / tick
	return (base + time.Duration(int32(s.ticks-uint32(base)))) * tick
}

func digest(timestamp uint32) uint8 {
	return uint8(timestamp * 2654435761 >> 24) // Knuth's multiplicative hash
}

// window is a ring of the open sequence numbers. Other slots are zero.
type window [ReorderWindow]slot

func (w *window) at(seq int64) *slot {
	return &w[seq&(ReorderWindow-1)]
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

// LostThrough returns the counts up to and including seq, to set beside those
// of a receiver report whose highest sequence number that is. Like a
// receiver's, they start again when the sequence restarts (RFC 3550 §A.1).
// ok is false if seq is not within the reorder window.
func (s *Stream) LostThrough(seq uint16) (expected, lost, duplicates int64, ok bool) {
	q := &s.sequence
	through := q.extend(seq)
	if !s.started || through < q.oldest || through > q.highest {
		return 0, 0, 0, false
	}
	lost, duplicates = s.counts.lost-q.lostBefore, s.counts.duplicates-q.duplicatesBefore
	for n := through + 1; n <= q.highest; n++ {
		slot := s.window.at(n)
		duplicates -= int64(slot.duplicates)
		if slot.flags == 0 {
			lost--
		}
	}
	return through - q.lowest + 1, lost, duplicates, true
}
