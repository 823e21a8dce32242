package meter

import (
	"encoding/binary"
	"time"
)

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

// slot is the state of one open sequence number. It is all bytes, and so has no
// padding: the window is a third of a stream's memory.
type slot struct {
	// ticks is the packet's media time. It wraps after six days.
	ticks [4]byte
	flags flags
	// digest of the RTP timestamp tells a duplicate from a number used again.
	digest uint8
}

func (s *slot) setTime(media time.Duration) {
	binary.NativeEndian.PutUint32(s.ticks[:], uint32(media.Round(tick)/tick))
}

// timeNear returns the slot's media time, given one within three days of it.
func (s *slot) timeNear(near time.Duration) time.Duration {
	base := int64(near / tick)
	return time.Duration(base+int64(int32(binary.NativeEndian.Uint32(s.ticks[:])-uint32(base)))) * tick
}

func digest(timestamp uint32) uint8 {
	return uint8(timestamp * 2654435761 >> 24) // Knuth's multiplicative hash
}

// window is a ring of the open sequence numbers. Other slots are zero.
type window struct {
	// duplicated has a bit for each slot whose packet came more than once.
	duplicated [reorderWindow / 64]uint64
	slots      [reorderWindow]slot
}

func (w *window) at(seq int64) *slot {
	return &w.slots[seq&(reorderWindow-1)]
}

// bitFor finds a sequence number in a ring of bits, whose size is a power of two.
func bitFor(ring []uint64, seq int64) (word *uint64, bit uint64) {
	return &ring[seq>>6&int64(len(ring)-1)], 1 << (seq & 63)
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
		word, bit := bitFor(s.window.duplicated[:], q.oldest)
		s.history.add(closed, *word&bit != 0, s.clock.packetTimeAt(q.oldest))
		*closed, *word = slot{}, *word&^bit
	}
}
