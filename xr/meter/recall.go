package meter

// recallPackets is how far back LostThrough reaches: 40 s of 20 ms audio, or
// 2 s of fast video, which is more than a report spends on its way.
const recallPackets = 2048

// LostThrough returns how many packets were sent and lost up to and including
// seq, to set beside a receiver report whose highest sequence number that is.
// Like a receiver's, the counts include unobserved packets as received, and
// start again when the sequence restarts (RFC 3550 §A.1), as they also do after
// [Restore]. ok is false unless seq is one of the latest 2048.
func (s *Stream) LostThrough(seq uint16) (expected, lost int64, ok bool) {
	q := &s.sequence
	through := q.extend(seq)
	if !s.started || through < max(q.lowest, q.highest-recallPackets+1) || through > q.highest {
		return 0, 0, false
	}
	lost = s.counts.lost - q.lostBefore
	for n := through + 1; n <= q.highest && q.recall != nil; n++ {
		if word, bit := bitFor(q.recall[:], n); *word&bit != 0 {
			lost--
		}
	}
	return through - q.lowest + 1, lost, true
}

// recall is a ring with a bit set for each lost sequence number.
type recall [recallPackets / 64]uint64

// markLost notes whether the numbers from first to before end are lost.
func (q *sequence) markLost(first, end int64, lost bool) {
	if q.recall == nil {
		if !lost || first >= end {
			return
		}
		q.recall = new(recall) // most streams never need one
	}
	for n := max(first, end-recallPackets); n < end; n++ {
		if word, bit := bitFor(q.recall[:], n); lost {
			*word |= bit
		} else {
			*word &^= bit
		}
	}
}
