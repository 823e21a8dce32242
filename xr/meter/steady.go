package meter

// takeSteady measures a packet of speech that is the next in number and in timestamp, and
// roughly on time, as nearly all are. It is take without the questions whose answers that
// settles. For any other packet it changes nothing, and reports false.
func (s *Stream) takeSteady(p *packet) bool {
	q, c := &s.sequence, &s.clock
	next := q.highest + 1
	if p.wireSeq != uint16(next) || p.flags != 0 || p.video || !q.isSteady() || !c.isSteady() || c.seq != q.highest || !c.reads(p) {
		return false
	}
	stamped := c.stamped(p)
	media := c.media + c.skew.correct(stamped)
	if stamped != c.packetTime || (p.arrival-media-c.transit).Abs() > minStep {
		return false
	}
	p.seq, q.heard, s.silent = next, p.arrival, false
	s.advance(next)
	s.receive(p)
	s.stepTo(p, media, stamped)
	s.measureTransit(p, c.media)
	s.trace.receive(p, c.rate)
	s.now = p.arrival
	return true
}

// isSteady reports whether no earlier packet has left a question open.
func (q *sequence) isSteady() bool {
	return !q.suspended && !q.interrupted && q.suspects == 0 && q.missed == 0
}

// isSteady reports whether the sender is talking at a known pace, on a clock of the right rate.
func (c *clock) isSteady() bool {
	return !c.paused && len(c.held) == 0 && c.packetTime > 0 && c.packetTime == c.lastSpacing && abs(c.skew.excess) < wrongRate
}
