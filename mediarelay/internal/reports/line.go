package reports

import (
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr"
)

// Peer is what negotiation has settled for one side of a media line.
type Peer struct {
	// Media is the peer's own SDP; nil until it has sent one.
	Media *sdpxr.Media
	// Owed and Injectable are those of its terms.
	Owed, Injectable []sdpxr.Token
	// Asked is the attribute that the peer was sent.
	Asked sdpxr.Attribute
}

// NewPeer keeps as much of a side's terms as reporting needs.
func NewPeer(media *sdpxr.Media, terms sdpxr.Terms, asked sdpxr.Attribute) Peer {
	return Peer{Media: media, Owed: terms.Owed, Injectable: terms.Injectable, Asked: asked}
}

// listed returns the attribute as the peer wrote it.
func (p *Peer) listed() sdpxr.Attribute {
	if p.Media == nil {
		return sdpxr.Attribute{}
	}
	return p.Media.XR
}

func (p *Peer) roundTripToken() (sdpxr.Token, bool) {
	return sdpxr.Terms{Listed: p.listed(), Owed: p.Owed}.RoundTrip()
}

// Line handles the RTCP of one media line.
type Line struct {
	call    *Call
	quality *quality.Line
	// ssrc is the relay's own (RFC 3550 §7.2).
	ssrc  uint32
	sides [2]side
}

// side is one peer as a receiver of reports.
type side struct {
	*Peer
	schedule
	// farEndSent is of the blocks that have been forwarded to it.
	farEndSent sightings
	// farEndReported is when the far end's own SR or RR last was.
	farEndReported time.Time
	// standIns holds the times in the SRs that it was sent for the far end.
	standIns times
	// knowsOwnSSRC is true once it has been sent a packet under the relay's SSRC.
	knowsOwnSSRC bool
	roundTrip
}

// nobody are the peers of a closed line.
var nobody [2]Peer

func (l *Line) setPeers(peers *[2]Peer) {
	for to := range l.sides {
		l.sides[to].Peer = &cmp.Or(peers, &nobody)[to]
	}
}

// Describe puts new terms into force, and keeps them: they must not be changed
// afterwards. Nil closes the line.
func (l *Line) Describe(now time.Time, peers *[2]Peer) {
	if l.carriesRTP() {
		l.call.rtpLines--
	}
	l.setPeers(peers)
	if l.carriesRTP() {
		l.call.rtpLines++
	}
	l.replan(now)
	for _, to := range packet.Sides {
		l.quality.Trace(to, slices.ContainsFunc(l.sides[to].Injectable, func(t sdpxr.Token) bool {
			return xr.NeedsTrace(t.Name)
		}))
	}
}

// replan starts or stops the reports to each side, after a change in what is possible.
func (l *Line) replan(now time.Time) {
	for _, to := range packet.Sides {
		switch s := &l.sides[to]; {
		case !l.mayInject(to):
			s.next = time.Time{}
		case s.next.IsZero():
			l.plan(to, now)
		}
	}
}

func (l *Line) carriesRTP() bool {
	caller, callee := l.sides[packet.Caller].Media, l.sides[packet.Callee].Media
	return caller != nil && callee != nil && caller.RTP
}

// mayInject reports whether the relay can send a side RTCP of its own making,
// and notes the reason if that denies the side something that it is owed.
func (l *Line) mayInject(to packet.Side) bool {
	s := &l.sides[to]
	var obstacle string
	switch {
	case !l.carriesRTP() || !s.Media.RTP:
		return false
	case l.call.policies[to].Inject == sdpxr.InjectOff:
		obstacle = "the trunk's policy turns injection off"
	case l.quality.Encrypted():
		obstacle = "RTCP is encrypted end to end"
	case l.bandwidthShare(to) == 0:
		obstacle = "b=RS and b=RR leave no RTCP bandwidth"
	default:
		return true
	}
	if len(s.Owed) > 0 {
		l.call.ledgers[to].notInjected = obstacle
	}
	return false
}

func (l *Line) asPeer(to packet.Side) bool {
	return l.call.policies[to].Identity == sdpxr.IdentityPeer
}

func (l *Line) bandwidthShare(to packet.Side) float64 {
	return bandwidthShare(l.sides[to].Media.RTCPBandwidth, l.asPeer(to) && l.sides[to.Other()].Media.Direction.Sends())
}

// plan sets the time of the next report to a side, if there may be one.
func (l *Line) plan(to packet.Side, now time.Time) {
	s := &l.sides[to]
	if len(s.Injectable) == 0 && !s.hasQuery() && !l.mayStandIn(to) {
		return
	}
	first := !s.planned
	s.plan(now, l.bandwidthShare(to))
	switch {
	case !l.asPeer(to):
	case s.recent(now, s.farEndReported):
		s.postpone(s.farEndReported.Add(s.timeout()))
	case first:
		s.postpone(now.Add(latestFirstReport))
	}
}

// Next returns when SendDue should next be called; zero if it need not be.
func (l *Line) Next() time.Time {
	a, b := l.sides[packet.Caller].next, l.sides[packet.Callee].next
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func hasToken(tokens []sdpxr.Token, name string) bool {
	return slices.ContainsFunc(tokens, func(t sdpxr.Token) bool { return t.Name == name })
}
