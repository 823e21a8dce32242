package meter

import (
	"math"
	"time"
)

// sequence follows the sequence numbers since they last restarted. Its
// numbers are extended: the first has no cycles.
type sequence struct {
	lowest, highest int64
	// oldest is the lowest number that is still open.
	oldest int64
	// heard is when the latest packet that fitted arrived.
	heard time.Duration
	// lostBefore is the stream's total at the restart.
	lostBefore int64
	recall     *recall
	// missed is how many unobserved packets have yet to be matched with a
	// gap. They are forgotten once highest passes missedUntil.
	missed, missedUntil int64
	// suspect starts a run of suspects that do not fit the sequence.
	suspect     packet
	suspects    uint16
	interrupted bool
	// suspended is true from Restore until the next packet, and resumed in the
	// sequence which that begins.
	suspended, resumed bool
}

// extend returns the extended number nearest to the highest. A tie does not
// cross a cycle (RFC 3611 §4.1).
func (q *sequence) extend(seq uint16) int64 {
	ahead := int64(int16(seq - uint16(q.highest)))
	if ahead == math.MinInt16 && seq > uint16(q.highest) {
		ahead = -ahead
	}
	return q.highest + ahead
}

// begin starts a sequence with p, whose extended number is seq.
func (s *Stream) begin(p *packet, seq int64) {
	p.seq = seq
	s.sequence = sequence{
		lowest: p.seq, oldest: p.seq, highest: p.seq - 1,
		lostBefore: s.counts.lost, recall: s.sequence.recall,
	}
	s.clock.renumber(p.seq)
	s.startInterval(p.seq, p.arrival)
	s.trace.from = p.seq
	s.accept(p)
}

// place finds where p belongs. missed packets went unobserved before it.
func (s *Stream) place(p *packet, missed int64) {
	q := &s.sequence
	if q.highest > q.missedUntil {
		q.missed = 0
	}
	q.missed += missed
	p.seq = q.extend(p.wireSeq)
	if s.fits(p) {
		s.dismissSuspect()
		s.accept(p)
	} else {
		s.addSuspect(p)
	}
	q.interrupted = q.interrupted && q.suspects > 0
	if missed > 0 {
		s.excuseGaps()
		q.missedUntil = q.highest + smallGap
	}
}

// accept counts a packet that is ahead of the window or inside it.
func (s *Stream) accept(p *packet) {
	q := &s.sequence
	q.heard = p.arrival
	switch {
	case p.seq > q.highest:
		s.advance(p.seq)
		s.silent = p.flags&silence != 0
	case p.seq < q.oldest:
		s.extendBack(p.seq)
	case s.window.at(p.seq).flags&received != 0:
		s.duplicate(p.seq)
		return
	case s.window.at(p.seq).flags == 0:
		s.unlose(p.seq)
	}
	if p.seq < q.highest {
		s.counts.reordered++
	}
	s.receive(p)
	s.window.at(p.seq).setTime(p.arrival - s.clock.transit) // until its timestamp gives better
	if p.clockRate != 0 {
		s.timePacket(p)
	} else {
		s.skipPacket(p)
	}
	s.trace.receive(p, s.clock.rate)
}

// receive counts the first packet to come with its number.
func (s *Stream) receive(p *packet) {
	s.counts.received++
	s.interval.receive(p)
	if p.ttl != 0 {
		s.ttl.add(float64(p.ttl))
	}
	slot := s.window.at(p.seq)
	slot.flags, slot.digest = p.flags|received, digest(p.timestamp)
}

// advance moves the window up to seq. The numbers that it skips are lost,
// unless they went unobserved.
func (s *Stream) advance(seq int64) {
	q := &s.sequence
	oldest := seq - reorderWindow + 1
	s.settleBelow(oldest)
	if seq-s.interval.first >= maxIntervalRange {
		s.startInterval(q.highest+1, s.now)
	}
	s.trace.fill(q.highest+1, seq+1, Packet{})

	if skipped := seq - q.highest - 1; skipped > 0 {
		excused := min(skipped, q.missed)
		q.missed -= excused
		s.counts.lost += skipped - excused
		s.interval.lost += skipped - excused
		q.markLost(q.highest+1, seq-excused, true)
		q.markLost(seq-excused, seq, false)
		// The lost come first. Those that miss the window are settled at once.
		s.history.missing += max(0, min(oldest, seq-excused)-q.highest-1)
		for n := max(oldest, seq-excused); n < seq; n++ {
			s.window.at(n).flags = unobserved
		}
		s.trace.fill(max(seq-excused, seq+1-int64(len(s.trace.ring))), seq, Packet{Unobserved: true})
	}
	q.markLost(seq, seq+1, false)
	q.oldest, q.highest = max(q.oldest, oldest), seq
}

// extendBack makes room for a packet from before the first.
func (s *Stream) extendBack(seq int64) {
	q := &s.sequence
	s.counts.lost += q.lowest - seq - 1
	if s.interval.first == q.lowest {
		s.interval.first = seq
		s.interval.lost += q.lowest - seq - 1
	}
	if s.trace.from == q.lowest {
		s.trace.from = seq
		s.trace.fill(seq, q.lowest, Packet{})
	}
	q.markLost(seq+1, q.lowest, true)
	q.lowest, q.oldest = seq, seq
}

// excuseGaps spends what is left of the unobserved packets on the latest gaps,
// which they may have filled.
func (s *Stream) excuseGaps() {
	q := &s.sequence
	for n := q.highest; n >= q.oldest && q.missed > 0; n-- {
		if slot := s.window.at(n); slot.flags == 0 {
			slot.flags = unobserved
			s.trace.fill(n, n+1, Packet{Unobserved: true})
			s.unlose(n)
			q.missed--
		}
	}
}

// unlose takes back the loss of one sequence number.
func (s *Stream) unlose(seq int64) {
	s.counts.lost--
	if seq >= s.interval.first {
		s.interval.lost--
	}
	s.sequence.markLost(seq, seq+1, false)
}

func (s *Stream) duplicate(seq int64) {
	s.counts.duplicates++
	if seq >= s.interval.first {
		s.interval.duplicates++
	}
	word, bit := bitFor(s.window.duplicated[:], seq)
	*word |= bit
	if t := s.trace.at(seq); t != nil {
		t.Duplicate = true
	}
}
