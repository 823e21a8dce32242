package mediarelay

import (
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/ice"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// consentTimeout is how long consent to be sent media lasts (RFC 7675 §5.1).
const consentTimeout = 30 * time.Second

// iceTerms is what an offer and its answer have settled about ICE on a leg. It is never changed.
type iceTerms struct {
	iceSession
	// former is the session before a restart. Its pair carries the media until this one has one (RFC 8445 §9).
	former iceSession
	// awaitsChecks is false for a peer that may never send one, and is served by its SDP until it does.
	awaitsChecks bool
}

// iceSession is the relay's credentials, and the fragment of the peer's user name.
type iceSession struct {
	own  ice.Credentials
	peer string
}

func (t *iceTerms) fields(o *saved.Object) {
	t.iceSession.fields(o)
	o.Nest("former", t.former.fields)
	o.Has(saved.Fields{{"awaits_checks", &t.awaitsChecks}})
}

func (s *iceSession) fields(o *saved.Object) {
	o.Nest("own", s.own.Fields)
	o.Has(saved.Fields{{"peer", &s.peer}})
}

// offersICE reports whether a side is offered ICE. A leg that has it keeps it.
func (l *line) offersICE(to packet.Side, m *sdpxr.Media) bool {
	switch l.session.transports[to].ICE {
	case ICELite:
		return true
	case ICEFollow:
		for _, other := range l.session.lines {
			if other.state.agreed() {
				return other.wire(to).ice != nil
			}
		}
		return m.ICE != nil
	}
	return false
}

// ownCredentials returns those that the peer knows, or is to be told.
func (e *endpoint) ownCredentials() ice.Credentials {
	if e.terms != nil {
		return e.terms.own
	}
	if e.credentials == (ice.Credentials{}) {
		e.credentials = ice.NewCredentials()
	}
	return e.credentials
}

// agreeICE returns the terms for a peer's attributes. New ones in an offer are a
// restart, which needs new credentials in the answer too (RFC 8839 §4.4.2.1).
func (e *endpoint) agreeICE(peer *sdpxr.ICE, isOffer bool) *iceTerms {
	terms := iceTerms{
		iceSession:   iceSession{e.ownCredentials(), strings.Clone(peer.Fragment)},
		awaitsChecks: !peer.Lite && !peer.Mismatch,
	}
	switch current := e.terms; {
	case current == nil:
	case current.peer == terms.peer:
		return current
	case isOffer:
		terms.own, terms.former = ice.NewCredentials(), current.iceSession
		if e.pairs.Selected(current.peer, 0) == nil { // a restart of a restart
			terms.former = current.former
		}
	}
	return &terms
}

// describeICE puts the relay's credentials and candidates into a line.
func (e *endpoint) describeICE(edit *sdpxr.Edit, own ice.Credentials, rtcpPort bool) {
	components := 1
	if rtcpPort {
		components++
	}
	addr := netip.AddrPortFrom(e.session.advertised(e.side), edit.Port)
	edit.Attributes = append(edit.Attributes, own.Attributes(addr, components)...)
	edit.SessionAttributes = append(edit.SessionAttributes, "ice-lite", "ice-options:ice2")
}

// receiveSTUN answers a connectivity check, and reports whether it was one.
func (e *endpoint) receiveSTUN(a forward.Arrival, now time.Time) bool {
	if e.credentials == (ice.Credentials{}) {
		return false
	}
	var terms iceTerms
	if e.terms != nil {
		terms = *e.terms
	}
	response, check, err := ice.Answer(a.Datagram, a.Source, terms.own, terms.former.own, e.credentials)
	if err != nil {
		if !errors.Is(err, ice.ErrNoCheck) {
			e.session.relay.setup.badCheck.Inc()
			e.ice.note(err.Error())
		}
		return false
	}
	// A source that cannot be answered cannot be sent media either.
	if !e.line.link.Send(e.side, a.Component, a.Source, response) || check == nil {
		return true
	}
	changed := e.pairs.Note(*check, a.Component, a.Source, terms.peer, now)
	if p := e.pair(0); e.ice.stage == failed && p != nil && p.Remote == a.Source { // it is late, or has come back
		e.ice.stage, changed = pending, true
	}
	if changed {
		e.changed(now)
	}
	return true
}

// pair returns the one that carries a component's media, or nil.
func (e *endpoint) pair(component int) *ice.Pair {
	if e.terms == nil {
		return nil
	}
	if p := e.pairs.Selected(e.terms.peer, component); p != nil {
		return p
	}
	return e.pairs.Selected(e.terms.former.peer, component)
}

// followsChecks reports whether checks alone say where the peer is. e may be nil.
func (e *endpoint) followsChecks() bool { return e != nil && e.terms != nil && e.ice.stage != unused }

func (e *endpoint) advanceICE(now time.Time) {
	if e.pair(0) != nil && e.ice.stage != failed {
		e.ice.reach(connected, now)
	}
}

// sources returns the addresses from which a component's media may come.
func (e *endpoint) sources(component int) []netip.AddrPort {
	sources, p := e.pairs.Sources(e.terms.peer, component), e.pair(component)
	if p == nil {
		return sources
	}
	// After a restart, the peer uses the old pairs until its nomination is answered.
	if len(sources) == 0 || !p.Nominated || !p.Refreshed {
		sources = append(sources, e.pairs.Sources(e.terms.former.peer, component)...)
	}
	// Before one, a browser uses a new pair while its offer is still on the way. In a ringing call, that would be another fork.
	if answered := e.session.answered; !answered.IsZero() {
		sources = append(sources, e.pairs.Successors(p, answered)...)
	}
	return sources
}

func (e *endpoint) steerByChecks(peer *forward.Peer) {
	peer.Latch, peer.Offered = forward.LatchOff, netip.AddrPort{}
	for component, to := range [...]*netip.AddrPort{&peer.RTP, &peer.RTCP} {
		*to = netip.AddrPort{}
		if p := e.pair(component); p != nil && e.ice.stage == connected {
			*to = p.Remote
		}
		peer.Terminal.Checked[component] = e.sources(component)
	}
}

// consentDeadline is when a peer that has been asking for consent is taken to have gone;
// zero for any other. A lite agent sends no checks to ask for its own (RFC 7675 §3).
func (e *endpoint) consentDeadline() time.Time {
	p := e.pair(0)
	if p == nil || !p.Refreshed {
		return time.Time{}
	}
	return latest(p.Checked, e.line.link.LastMedia(e.side)).Add(consentTimeout)
}
