package meter

import "time"

// learnSkew takes the newest packet of audio, once the clock has followed it
// by step. If the sender's clock proves to be off, what it caused is taken back.
func (s *Stream) learnSkew(step leg) {
	k := &s.clock.skew
	before := k.excess
	if k.add(step, float32(s.jitter.current)*1e-9); k.excess == before {
		return
	}
	s.retime((1 + k.excess) / (1 + before))
	s.takeBackDiscards()
	s.takeBackJitter()
}

// retime stretches the media time of the open packets by factor.
func (s *Stream) retime(factor float32) {
	c, q, from := &s.clock, &s.sequence, s.history.last
	stretch := func(media time.Duration) time.Duration {
		return from + time.Duration(float64(media-from)*float64(factor))
	}
	for seq := q.oldest; seq <= q.highest; seq++ {
		if slot := s.window.at(seq); slot.flags&received != 0 {
			slot.setTime(stretch(slot.timeNear(from)))
		}
	}
	arrival := c.media + c.transit
	c.media = stretch(c.media)
	c.transit = arrival - c.media
	if abs(factor-1) >= wrongRate {
		c.packetTime, c.formerMS = time.Duration(float32(c.packetTime)*factor).Round(packetTimeStep), 0
	}
}

// takeBackDiscards undoes those of the open packets, and starts the buffer afresh.
func (s *Stream) takeBackDiscards() {
	q := &s.sequence
	for seq := q.oldest; seq <= q.highest; seq++ {
		slot := s.window.at(seq)
		switch slot.flags & discarded {
		case tooEarly:
			s.counts.early.takeBack()
			s.interval.early.takeBack()
		case tooLate:
			s.counts.late.takeBack()
			s.interval.late.takeBack()
		}
		slot.flags &^= discarded
		if t := s.trace.at(seq); t != nil {
			t.Early, t.Late, t.Timed = false, false, false
		}
	}
	s.buffer.restart(s.clock.transit)
	s.interval.nominal.set(s.buffer.nominal)
}

// takeBackJitter drops the figures that are still running. If the stream has only
// just begun, that is all of them.
func (s *Stream) takeBackJitter() {
	s.interval.differences, s.interval.transits, s.pdv.period = moments{}, transits{}, transits{}
	if s.counts.received < 2*reorderWindow {
		s.jitter, s.buffer.nominalSum, s.buffer.played = jitter{}, 0, 0
		for i := range s.history.timeline.cells {
			c := &s.history.timeline.cells[i]
			c.jitterSum, c.jitterSamples = 0, 0
		}
	}
	s.jitter.lastTransit, s.jitter.meanTransit = s.clock.transit, s.clock.transit
}
