package mediarelay

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/store/record"
)

// Close sends the last reports, frees the ports and returns the call's record,
// in which the caller fills the fields that only signalling knows. Peers stop
// listening when they hear of a call's end, so close the session before telling
// them. Later calls return the same record.
func (s *Session) Close() *record.Call {
	s.control.Lock()
	defer s.control.Unlock()
	if s.record != nil {
		return s.record
	}
	ended := time.Now()
	links := s.flush()
	s.finish(ended)
	closeLinks(links)
	s.forget()
	return s.record
}

// forget frees what was measured, however long the closed session is kept.
func (s *Session) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.first, s.quality = line{}, quality.Call{}
}

// Snapshot returns the record as it stands now, and changes nothing.
func (s *Session) Snapshot() *record.Call {
	s.control.Lock()
	defer s.control.Unlock()
	if s.record != nil {
		return s.record
	}
	s.flush()
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.makeRecord(time.Now())
}

// finish sends the last reports and writes the record.
func (s *Session) finish(ended time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.record = s.conclude(ended)
	for _, l := range s.lines {
		for e := range l.endpoints {
			e.stop()
		}
	}
	s.lines, s.offer = nil, nil
	s.schedule()
}

func (s *Session) makeRecord(ended time.Time) *record.Call {
	rec := record.New(s.started, s.answered, ended)
	rec.ID, rec.Node = s.id, s.relay.node
	for _, side := range packet.Sides {
		if s.trunks[side] != nil {
			rec.Legs = append(rec.Legs, s.leg(side))
		}
	}
	s.contain(func() {
		s.reports.Fill(rec)
		s.quality.Fill(rec)
		explainMissingMedia(rec)
	})
	return rec
}

func (s *Session) leg(side packet.Side) record.Leg {
	leg := record.NewLeg(side.Role())
	leg.Trunk = s.trunks[side].Name
	for _, l := range s.lines {
		if path, ok := l.path(side); ok {
			leg.Media = append(leg.Media, path)
		}
	}
	return leg
}
