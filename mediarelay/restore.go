package mediarelay

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

var errImpossible = errors.New("impossible values")

// Restore goes on with a call from what [Session.AppendState] wrote, on the same
// ports. The time between the two is a gap in the record's measurement. Save
// the session again at once.
//
// Of cfg's trunks, which may be nil, only Policy and DistrustReports are used. If the ports
// cannot be had, Restore returns the error and also a session without media,
// whose Close gives the record. The session is nil if state cannot be read.
func (r *Relay) Restore(state []byte, cfg SessionConfig) (*Session, error) {
	var was savedSession
	if err := was.read(state); err != nil {
		return nil, fmt.Errorf("mediarelay: saved session: %w", err)
	}
	if r.paired {
		was.skipIndexes(r.node)
	}
	s := r.NewSession(was.config(cfg))
	now := time.Now()
	if now.Before(was.at) { // the clock was set back
		now = was.at
	}
	if err := s.load(&was, now); err != nil {
		return nil, fmt.Errorf("mediarelay: saved session: %w", err)
	}
	err := s.reopen(&was)
	s.releaseIdleLinks()
	return s, err
}

func (was *savedSession) read(state []byte) error {
	err := saved.Unmarshal(state, func(o *saved.Object) {
		// The version comes first, as another may give any name a new meaning.
		if o.Has(saved.Fields{{"version", &was.version}}); was.version == savedVersion {
			was.fields(o)
		}
	})
	if err != nil {
		return err
	}
	if was.version != savedVersion {
		return fmt.Errorf("it is of version %d, and this release reads only version %d", was.version, savedVersion)
	}
	unrouted := !was.sides[Callee].local.IsValid()
	if was.id == "" || !was.sides[Caller].local.IsValid() || unrouted && len(was.lines) > 0 {
		return errImpossible
	}
	return nil
}

// takeoverLead is how much older keys are made to look when a session moves. Their
// indexes rise with time, so this leaves a stretch of them to the relay that had the
// session, which may only be cut off. It is as long as the time between two saves.
const takeoverLead = 30 * time.Second

// skipIndexes ages the keys for the paired relay of that name.
func (was *savedSession) skipIndexes(node string) {
	lead := takeoverLead
	if was.node == node {
		lead *= 2 // The other relay may have had the session since, unknown to this one.
	}
	for i := range was.lines {
		for side := range was.lines[i].legs {
			leg := &was.lines[i].legs[side]
			if leg.keys != nil {
				leg.keys = saved.Shift(leg.keys, -lead)
			}
			if leg.endpoint != nil && leg.endpoint.association != nil {
				leg.endpoint.association.Age(lead)
			}
		}
	}
}

// config returns cfg with trunks that have the addresses which the peers know.
func (was *savedSession) config(cfg SessionConfig) SessionConfig {
	for side, trunk := range [...]**Trunk{&cfg.Caller, &cfg.Callee} {
		resumed, old := *cmp.Or(*trunk, &Trunk{}), was.sides[side]
		resumed.Name, resumed.Address, resumed.Advertise, resumed.Transport = old.trunk, old.local, old.advertised, old.transport
		*trunk = nil
		if old.local.IsValid() {
			*trunk = &resumed
		}
	}
	return cfg
}

// load sets all of a new session but its ports.
func (s *Session) load(was *savedSession, now time.Time) error {
	s.id, s.started, s.answered, s.certificate = was.id, was.started, was.answered, was.certificate
	for side := range s.signalling {
		s.signalling[side], s.origins[side] = was.sides[side].signalling, was.sides[side].origin
	}
	gap := record.Gap{From: was.at, To: now}
	if now.Before(was.at) { // The clock was set back meanwhile.
		gap.From = now
	}
	err := errors.Join(s.quality.Restore(was.quality, gap), saved.Unmarshal(was.reports, s.reports.Fields))
	if !s.answered.IsZero() {
		s.quality.Answered(s.answered)
	}
	for i := range was.lines {
		l := s.addLine()
		err = errors.Join(err, l.load(&was.lines[i], now))
		l.reports.Skip(now.Sub(was.at))
	}
	if err != nil || was.offer == nil {
		return err
	}
	return s.loadOffer(was)
}

func (l *line) load(was *savedLine, now time.Time) error {
	l.former, l.rtcp = was.paths, was.rtcp
	if st := was.state; st != nil && (was.legs[Caller].port == 0 || was.legs[Callee].port == 0 ||
		st.peers[Caller].Media == nil && st.peers[Callee].Media == nil) {
		return errImpossible
	}
	for _, side := range packet.Sides {
		var cipher cipher
		if keys := was.legs[side].keys; keys != nil {
			var err error
			if cipher, err = l.sdes(side).restore(keys, now); err != nil {
				return err
			}
		}
		var w *wire
		if was.state != nil {
			w = &was.state.wires[side]
			w.cipher = cipher
		}
		if err := l.loadEndpoint(side, was.legs[side].endpoint, w, now); err != nil {
			return err
		}
	}
	if was.quality == nil { // measuring had failed
		was.quality = json.RawMessage("{}")
	}
	return errors.Join(l.quality.Restore(was.quality, now), saved.Unmarshal(was.reports, l.reports.Fields))
}

// loadOffer lets the latest offer be answered, or be rolled back to the lines
// that were agreed.
func (s *Session) loadOffer(was *savedSession) error {
	o := was.offer
	if o.from > packet.Callee || len(o.lines) > len(s.lines) {
		return errImpossible
	}
	for _, offered := range o.lines {
		if offered == nil {
			continue
		}
		if offered.media == nil || offered.wire.shakesHands() && s.certificate == nil {
			return errImpossible
		}
		offered.wire.from = o.from
		// It has been accepted, even if the policy has since come to require more.
		offered.xr, _ = sdpxr.Negotiate(*offered.media, &s.trunks[o.from].Policy, &s.trunks[o.from.Other()].Policy)
	}
	o.undo = &undo{states: make([]*lineState, len(s.lines))}
	for i, l := range was.lines {
		if l.state.agreed() {
			o.undo.states[i] = l.state
		}
	}
	s.offer = o
	return nil
}

// reopen takes the saved ports and starts the media. If it fails, every link is idle.
func (s *Session) reopen(was *savedSession) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	states := make([]*lineState, len(s.lines))
	for i, l := range s.lines {
		old := &was.lines[i]
		if states[i] = old.state; old.legs[Caller].port == 0 {
			continue
		}
		if err := l.open([2]uint16{old.legs[Caller].port, old.legs[Callee].port}); err != nil {
			s.offer = nil
			return err
		}
	}
	s.enter(states)
	for i, l := range s.lines {
		if l.state != nil {
			l.link.Recall(packet.Caller, was.lines[i].legs[Caller].learned)
			l.link.Recall(packet.Callee, was.lines[i].legs[Callee].learned)
		}
	}
	return nil
}
