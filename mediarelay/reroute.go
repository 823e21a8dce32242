package mediarelay

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// Reroute is for an unanswered call that goes on to another trunk. It closes s, and
// returns a session with the same ID and start that awaits the first offer again.
// Nothing that was agreed with the last callee, or measured of it, carries over.
//
// The caller keeps its ports if they are still free, since some phones go on using
// the first answer that they got. For that reason it keeps its ICE and DTLS too.
func (s *Session) Reroute(callee *Trunk) *Session {
	s.mu.Lock()
	legs := make([]savedLeg, len(s.lines))
	for i, l := range s.lines {
		if l.link != nil {
			legs[i] = savedLeg{port: l.link.Port(packet.Caller), endpoint: l.ends[Caller].save(time.Now())}
		}
	}
	signalling, transport, certificate := s.signalling[Caller], s.transports[Caller], s.certificate
	s.mu.Unlock()
	s.Close()

	next := s.relay.NewSession(SessionConfig{
		Caller: s.trunks[Caller], Callee: callee, OnTimeout: s.onTimeout, OnChange: s.onChange, OnRTCP: s.onRTCP, PassTCP: s.passTCP,
	})
	next.mu.Lock()
	defer next.mu.Unlock()
	next.id, next.started, next.certificate = s.id, s.started, certificate
	next.signalling[Caller], next.transports[Caller] = signalling, transport
	for _, leg := range legs {
		l := next.addLine()
		_ = l.loadEndpoint(packet.Caller, leg.endpoint, nil, time.Now()) // or else the peer shakes hands again
		if leg.port != 0 {
			_ = l.open([2]uint16{Caller: leg.port}) // or else the offer takes any
		}
	}
	return next
}
