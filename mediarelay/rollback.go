package mediarelay

import "github.com/xrsbc/xrsbc/mediarelay/internal/forward"

// undo is how a session stood before an offer.
type undo struct {
	offer  *offer
	states []*lineState
}

// Rollback undoes the last offer and any answer to it, because the request that
// carried it was refused. It does nothing if that offer failed or is undone.
func (s *Session) Rollback() {
	s.control.Lock()
	defer s.control.Unlock()
	if s.offer == nil || s.offer.undo == nil {
		return
	}
	s.collect()
	defer s.releaseIdleLinks()
	s.mu.Lock()
	defer s.mu.Unlock()
	states := make([]*lineState, len(s.lines))
	copy(states, s.offer.undo.states)
	s.enter(states)
	s.offer = s.offer.undo.offer
}

// releaseIdleLinks frees the ports of each line that is closed, and that no
// answer or rollback can open again.
func (s *Session) releaseIdleLinks() {
	closeLinks(s.takeIdleLinks())
}

func (s *Session) takeIdleLinks() []*forward.Link {
	s.mu.Lock()
	defer s.mu.Unlock()
	var idle []*forward.Link
	for i, l := range s.lines {
		if l.link != nil && l.state == nil && !s.offer.mayOpen(i) {
			idle = append(idle, l.link)
			l.link = nil
		}
	}
	return idle
}

// mayOpen reports whether an answer or a rollback could open a line.
func (o *offer) mayOpen(line int) bool {
	switch {
	case o == nil:
		return false
	case line < len(o.lines) && o.lines[line] != nil:
		return true
	default:
		return o.undo != nil && line < len(o.undo.states) && o.undo.states[line] != nil
	}
}
