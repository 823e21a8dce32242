package mediarelay

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
)

// Conclude is for a call that has probably ended. It sends the last reports while the
// peers still listen, and makes the record that [Session.Close] will return, but goes
// on forwarding. If the call has not ended after all, [Session.Connect] takes that back.
func (s *Session) Conclude() *record.Call {
	s.control.Lock()
	defer s.control.Unlock()
	if s.record != nil {
		return s.record
	}
	ended := time.Now()
	s.flush()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conclude(ended)
}

// conclude needs mu.
func (s *Session) conclude(ended time.Time) *record.Call {
	if s.concluded == nil {
		for _, l := range s.lines {
			s.contain(func() { l.reports.SendLast(time.Now(), l) })
		}
		s.logRefusals()
		s.concluded = s.makeRecord(ended)
	}
	return s.concluded
}

// SentSince reports whether a side has sent RTP since a time.
func (s *Session) SentSince(side Side, t time.Time) bool {
	s.control.Lock()
	defer s.control.Unlock()
	s.flush()
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.lines, func(l *line) bool { return l.quality.SentSince(packet.Side(side), t) })
}
