package mediarelay

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay/internal/dtls"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/ice"
)

// An endpoint is what the relay itself is to the peer on one leg of a line: an ICE agent,
// an end of a DTLS association, and the holder of a mid. A leg with none of these has no
// endpoint. What negotiation settles is in the leg's wire; this is the rest, which a
// rollback leaves alone. The session's mu guards it.
type endpoint struct {
	session *Session
	line    *line
	side    packet.Side
	// link is the line's, for a handshake to send by without the lock.
	link atomic.Pointer[forward.Link]
	endpointState

	// terms and association are those of the wire, as it was when the line last entered a state.
	terms       *iceTerms
	association *dtls.Association
	// forks holds the associations that answers to the latest offer have made.
	forks []*dtls.Association
	// awaitsAnswer is true from an offer of the relay's fingerprint until the answer.
	awaitsAnswer bool
	// early holds DTLS that has overtaken its answer.
	early []forward.Arrival
}

// endpointState is the part of an endpoint that is saved as it is.
type endpointState struct {
	mid     string
	bundled bool
	// credentials and tlsID are what the relay uses until the peer restarts ICE or DTLS.
	credentials ice.Credentials
	tlsID       string
	pairs       ice.Pairs
	ice, dtls   progress
}

// endpoint returns a side's endpoint, which it makes if there is none.
func (l *line) endpoint(side packet.Side) *endpoint {
	if l.ends[side] == nil {
		l.ends[side] = &endpoint{session: l.session, line: l, side: side}
	}
	return l.ends[side]
}

// endpoints yields those that the line has.
func (l *line) endpoints(yield func(*endpoint) bool) {
	for _, e := range l.ends {
		if e != nil && !yield(e) {
			return
		}
	}
}

// enter follows the line into a new state, before its link is configured.
func (e *endpoint) enter(now time.Time) {
	e.link.Store(e.line.link)
	w := e.line.wire(e.side)
	open := e.line.state != nil // a closed line keeps its progress for the record
	if w.ice != e.terms && open {
		e.ice.restart(w.ice != nil && w.ice.awaitsChecks, now)
	}
	if next := w.association(); next != e.association {
		e.stop()
		if open {
			e.dtls.restart(next != nil, now)
		}
	}
	e.terms, e.association, e.awaitsAnswer = w.ice, w.association(), false
	e.advanceICE(now)
}

// stop abandons any handshake.
func (e *endpoint) stop() {
	if e.association != nil {
		e.association.Stop()
	}
}

// steer has the forwarder give the endpoint its datagrams, and follow its checks. e may be nil.
func (e *endpoint) steer(peer forward.Peer) forward.Peer {
	if e == nil {
		return peer
	}
	shakesHands := e.association != nil || e.awaitsAnswer
	if !shakesHands && e.credentials == (ice.Credentials{}) {
		return peer
	}
	peer.Terminal = &forward.Terminal{Receive: e.receive, DTLS: shakesHands}
	switch {
	case e.line.state == nil:
		peer.Signalling, peer.Latch = e.session.signalling[e.side], forward.LatchOff
	case e.followsChecks():
		e.steerByChecks(&peer)
	}
	return peer
}

// receive takes STUN or DTLS from the forwarder.
func (e *endpoint) receive(a forward.Arrival) bool {
	s := e.session
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed || e.line.link == nil:
		return false
	case a.DTLS:
		return e.receiveDTLS(a)
	default:
		return e.receiveSTUN(a, time.Now())
	}
}

// changed is called when something other than SDP has moved the endpoint on.
func (e *endpoint) changed(now time.Time) {
	e.advanceICE(now)
	e.line.configure()
	e.advanceDTLS(now)
	e.session.schedule()
	e.session.noteChange()
}

// deadline is when the endpoint fails if nothing more is heard; zero if it cannot.
// A ringing call has none, as its peer may not have had the answer.
func (e *endpoint) deadline() time.Time {
	s := e.session
	switch {
	case e.line.state == nil || e.ice.stage == failed:
	case e.ice.stage != pending && e.dtls.stage != pending:
		return e.consentDeadline()
	case !s.answered.IsZero():
		return latest(s.negotiated, e.ice.since, e.dtls.since).Add(setupTimeout)
	}
	return time.Time{}
}

// expire fails whatever the endpoint has waited too long for.
func (e *endpoint) expire(now time.Time) {
	if deadline := e.deadline(); deadline.IsZero() || now.Before(deadline) {
		return
	}
	counters := e.session.relay.setup
	switch {
	case e.ice.stage == pending:
		counters.iceTimeout.Inc()
		e.fail(&e.ice, "ICE", cmp.Or(e.ice.cause, "no connectivity check came from the peer"), now)
	case e.dtls.stage == pending:
		counters.dtlsTimeout.Inc()
		e.fail(&e.dtls, "DTLS", dtls.ErrTimeout.Error(), now)
	default:
		counters.consentExpired.Inc()
		e.fail(&e.ice, "ICE", "consent expired: the peer's checks and media stopped", now)
	}
	e.stop()
	e.line.configure()
	e.session.noteChange()
}

func (e *endpoint) fail(p *progress, protocol, cause string, now time.Time) {
	p.note(cause)
	p.reach(failed, now)
	s := e.session
	s.relay.log.Warn("a leg has no media, as its ICE or DTLS failed",
		"id", cmp.Or(s.logID, s.id), "leg", e.side.String(), "trunk", s.trunks[e.side].Name, "protocol", protocol, "cause", cause)
}

// wasConnecting reports whether a packet of that time could not yet be sent. e may be nil.
func (e *endpoint) wasConnecting(at time.Time) bool {
	return e != nil && (e.ice.incomplete(at) || e.dtls.incomplete(at))
}

// lastHeard returns when either side last sent anything. A line whose ICE or DTLS has
// failed has been silent since, so that the other peer's media does not keep it for ever.
func (l *line) lastHeard() time.Time {
	for e := range l.endpoints {
		for _, p := range [...]*progress{&e.ice, &e.dtls} {
			if p.stage == failed {
				return p.since
			}
		}
	}
	return l.link.LastHeard()
}

func latest(first time.Time, others ...time.Time) time.Time {
	for _, t := range others {
		if t.After(first) {
			first = t
		}
	}
	return first
}

type savedEndpoint struct {
	endpointState
	association *dtls.Saved
}

func (s *savedEndpoint) fields(o *saved.Object) {
	o.Has(saved.Fields{{"mid", &s.mid}, {"bundled", &s.bundled}, {"tls_id", &s.tlsID}})
	o.Nest("credentials", s.credentials.Fields)
	s.pairs.Fields(o)
	o.Nest("ice", s.ice.fields)
	o.Nest("dtls", s.dtls.fields)
	saved.Optional(o, "association", &s.association, (*dtls.Saved).Fields)
}

// save returns nil if e is.
func (e *endpoint) save(now time.Time) *savedEndpoint {
	if e == nil {
		return nil
	}
	state := &savedEndpoint{endpointState: e.endpointState}
	if e.association != nil {
		state.association = e.association.Save(now)
	}
	return state
}

// loadEndpoint restores a side's endpoint, if it had one, and puts its association into
// the wire. Without a wire, an answer can still name the association.
func (l *line) loadEndpoint(side packet.Side, was *savedEndpoint, w *wire, now time.Time) error {
	if was == nil {
		if w != nil && w.ice != nil {
			return errImpossible
		}
		return nil
	}
	e := l.endpoint(side)
	e.endpointState = was.endpointState
	e.pairs.Resume(now)
	if w != nil {
		e.terms = w.ice
	}
	if was.association == nil {
		return nil
	}
	a, err := was.association.Restore(e.host(), now)
	switch {
	case err != nil:
		return err
	case l.session.certificate == nil:
		return errImpossible
	case w == nil:
		e.forks = append(e.forks, a)
	default:
		e.association, w.cipher = a, a
	}
	return nil
}
