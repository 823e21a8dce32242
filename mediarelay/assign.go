package mediarelay

import (
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// Assign puts a side in a trunk that only its answer has revealed. Call it before
// [Session.Answer]. The trunk gives its Name, Policy and DistrustReports. The side
// keeps its ports and its transport, as it has been offered them.
func (s *Session) Assign(side Side, trunk *Trunk) {
	s.control.Lock()
	defer s.control.Unlock()
	if s.checkOpen() != nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	next := *s.trunks[side]
	next.Name, next.Policy, next.DistrustReports = trunk.Name, trunk.Policy, trunk.DistrustReports
	next.Latch = trunk.Latch // which a refusal's remedy is judged by
	s.trunks[side] = &next
	s.reports.SetPolicy(packet.Side(side), &next.Policy)
	if next.DistrustReports {
		s.quality.Distrust(packet.Side(side))
	}
	if s.offer != nil && s.offer.from != packet.Side(side) {
		s.offer.readAnswerUnder(next.Policy, &s.trunks[s.offer.from].Policy)
	}
}

// readAnswerUnder changes the answerer's policy, but not what it was offered.
func (o *offer) readAnswerUnder(answerer sdpxr.Policy, offerer *sdpxr.Policy) {
	answerer.Require = nil // it cannot be blamed for lacking what it was not asked for
	for _, l := range o.lines {
		if l != nil {
			xr, _ := sdpxr.Negotiate(*l.media, offerer, &answerer) // the offer has been accepted
			xr.Offerer, xr.Forward = l.xr.Offerer, l.xr.Forward
			l.xr = xr
		}
	}
}
