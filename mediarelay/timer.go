package mediarelay

import "time"

// restartTimers gives the peers a whole timeout in which to act on new SDP.
func (s *Session) restartTimers(now time.Time) {
	s.negotiated = now
	s.schedule()
}

// schedule has the session woken for whichever comes first of its lines' next
// reports, their endpoints' deadlines and its media timeout.
func (s *Session) schedule() {
	next := s.mediaDeadline()
	consider := func(due time.Time) {
		if !due.IsZero() && (next.IsZero() || due.Before(next)) {
			next = due
		}
	}
	for _, l := range s.lines {
		consider(l.reports.Next())
		for e := range l.endpoints {
			consider(e.deadline())
		}
	}
	s.relay.agendas[s.agenda].set(s, next)
}

func (s *Session) wake() {
	if s.relay.suspended.Load() {
		return
	}
	s.collect()
	if s.tick(time.Now()) && s.onTimeout != nil {
		go s.onTimeout()
	}
}

// tick does what is due, and reports whether the media has just timed out.
func (s *Session) tick(now time.Time) (expired bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lines {
		s.contain(func() { l.reports.SendDue(now, l) })
		for e := range l.endpoints {
			e.expire(now)
		}
	}
	if deadline := s.mediaDeadline(); !deadline.IsZero() && !now.Before(deadline) {
		s.timedOut, expired = true, true
		s.quality.TimedOut()
	}
	s.schedule()
	return expired
}

// mediaDeadline is when the call times out if nothing more is heard; zero if
// it cannot. A ringing call may be silent for as long as signalling lets it.
func (s *Session) mediaDeadline() time.Time {
	if s.answered.IsZero() || s.timedOut || s.closed {
		return time.Time{}
	}
	heard, limit := s.negotiated, s.relay.holdTimeout
	for _, l := range s.lines {
		if l.state == nil {
			continue
		}
		if last := l.lastHeard(); last.After(heard) {
			heard = last
		}
		if l.state.twoWay() {
			limit = s.relay.timeout
		}
	}
	return heard.Add(limit)
}
