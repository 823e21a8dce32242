package mediarelay

import "time"

// Tick does what would be due after a wait, and reports whether the media has then timed out.
func (s *Session) Tick(wait time.Duration) bool {
	s.collect()
	return s.tick(time.Now().Add(wait))
}

// Recheck makes it seem that the peers have gone on sending checks, as browsers do.
func (s *Session) Recheck() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for e := range s.first.endpoints {
		if p := e.pair(0); p != nil {
			p.Refreshed = true
		}
	}
}
