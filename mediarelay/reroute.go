package mediarelay

import "github.com/xrsbc/xrsbc/internal/packet"

// Reroute is for an unanswered call that goes on to another trunk. It closes s, and
// returns a session with the same ID and start that awaits the first offer again.
// Nothing that was agreed with the last callee, or measured of it, carries over.
//
// The caller keeps its ports if they are still free, since some phones go on using
// the first answer that they got.
func (s *Session) Reroute(callee *Trunk) *Session {
	var ports []uint16
	for _, link := range s.links() {
		ports = append(ports, link.Port(packet.Caller))
	}
	s.Close()

	next := s.relay.NewSession(SessionConfig{
		Caller: s.trunks[Caller], Callee: callee, OnTimeout: s.onTimeout, OnChange: s.onChange, OnRTCP: s.onRTCP,
	})
	s.mu.Lock()
	signalling, transport := s.signalling[Caller], s.transports[Caller]
	s.mu.Unlock()
	next.mu.Lock()
	defer next.mu.Unlock()
	next.id, next.started = s.id, s.started
	next.signalling[Caller], next.transports[Caller] = signalling, transport
	for _, port := range ports {
		_ = next.addLine().open([2]uint16{Caller: port}) // or else the offer takes any
	}
	return next
}
