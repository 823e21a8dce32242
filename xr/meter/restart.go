package meter

import "time"

const (
	// smallGap is the most sequence numbers that count as lost on no other
	// evidence.
	smallGap = 16
	// maxDropout is RFC 3550's MAX_DROPOUT. A longer gap counts as loss only
	// if the stream was away for long enough.
	maxDropout = 3000
	// staleRun is how many old packets in a row show that the sender has gone
	// back, as when it plays a recording again, and that they are not just late.
	staleRun = 16
	// slack is how far timestamps and arrivals may disagree about an outage.
	slack = 2 * time.Second
)

// Interrupt tells s that another SSRC has taken its place on the flow. If s
// then returns after a pause, the sequence numbers that it skips are not loss:
// some senders number all their SSRCs from one counter.
func (s *Stream) Interrupt() {
	s.sequence.interrupted = true
}

// fits reports whether p belongs to the current sequence.
func (s *Stream) fits(p *packet) bool {
	q := &s.sequence
	switch {
	case p.seq > q.highest:
		return p.seq-q.highest-1-q.missed <= smallGap || s.endsOutage(p)
	case p.seq <= q.highest-reorderWindow:
		return false
	case p.seq < q.oldest:
		// After Restore, those between it and the first may have passed unseen.
		return !q.resumed && (!s.clock.reads(p) || s.isOld(p, maxSpike))
	}
	slot := s.window.at(p.seq)
	return slot.flags&received == 0 || slot.digest == digest(p.timestamp)
}

// endsOutage reports whether the packets that p skips can have been sent.
func (s *Stream) endsOutage(p *packet) bool {
	q, c := &s.sequence, &s.clock
	skipped := p.seq - q.highest - 1
	away := p.arrival - q.heard
	followsSuspect := q.suspects > 0 && p.seq == q.suspect.seq+1
	if q.interrupted && away > time.Second || followsSuspect && q.suspect.flags&marker != 0 {
		return false
	}
	spacing := c.packetTime
	if spacing == 0 {
		spacing = min(q.heard/time.Duration(s.counts.received+s.counts.lost), usualPacketTime)
	}
	needed := time.Duration(skipped) * spacing
	if (skipped >= maxDropout || p.flags&silence != 0) && away < needed/2 {
		return false
	}
	if !c.reads(p) {
		return true
	}
	sent := c.mediaTime(p) - c.media
	least := time.Duration(skipped) * c.packetTime / 2
	if p.video { // frames may be sent out of order
		least = -slack
	} else if p.flags&marker != 0 && (needed > sent+slack || sent > needed+slack && !c.suppresses) {
		// A hold ends just as speech starts. An outage seldom does, unless the
		// sender leaves out its silences, and then it takes fewer packets.
		return false
	}
	// The clock stands still while events or comfort noise are sent.
	unclocked := q.heard - (c.media + c.transit)
	return sent >= least && sent <= max(away+unclocked, 2*needed)+slack
}

// isOld reports whether p's timestamp is behind the stream by at most age.
func (s *Stream) isOld(p *packet, age time.Duration) bool {
	behind := s.clock.media - s.clock.mediaTime(p)
	return behind <= age && (behind >= 0 || p.video && behind > -slack)
}

// addSuspect takes a packet that does not fit. If others follow on from it,
// the sequence has restarted (RFC 3550 §A.1).
func (s *Stream) addSuspect(p *packet) {
	q := &s.sequence
	first := q.suspect
	stale := first.seq < q.highest && s.clock.reads(&first) && s.isOld(&first, time.Minute)
	after := p.wireSeq - first.wireSeq
	switch {
	case q.suspects == 0 || after == 0 || after > smallGap || stale && after != q.suspects:
		s.dismissSuspect()
		q.suspect, q.suspects = *p, 1
	case stale && q.suspects+1 < staleRun:
		q.suspects++
	default:
		s.restart(first, q.suspects, p)
	}
}

// restart begins a new sequence with a run of packets from first, and then p.
func (s *Stream) restart(first packet, run uint16, p *packet) {
	s.counts.restarts++
	missed := s.sequence.missed
	s.settleBelow(s.sequence.highest + 1)
	s.begin(&first, int64(first.wireSeq))
	for n := range int64(run) - 1 { // of these only the count was kept
		s.accept(&packet{seq: first.seq + 1 + n, arrival: first.arrival})
	}
	s.sequence.missed = min(missed, smallGap)
	p.seq = s.sequence.extend(p.wireSeq)
	s.accept(p)
}

// dismissSuspect counts the suspects, which started no new sequence.
func (s *Stream) dismissSuspect() {
	q := &s.sequence
	for n := range int64(q.suspects) {
		if seq := q.suspect.seq + n; seq >= q.oldest && seq <= q.highest {
			s.duplicate(seq)
		} else {
			s.counts.stray++
		}
	}
	q.suspects = 0
}
