package mediarelay

import (
	"errors"
	"fmt"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/sdpxr"
)

var (
	errClosed    = errors.New("mediarelay: the session is closed")
	errNotRouted = errors.New("mediarelay: the session has no callee")
	errNoOffer   = errors.New("mediarelay: no offer awaits an answer from this side")
	// errNoRelayable is for an offer whose enabled lines are all TCP.
	errNoRelayable = fmt.Errorf("%w: no media line runs over UDP", sdpxr.ErrUnusable)
)

// offer is what an answer or a refusal needs to know of the offer before it.
type offer struct {
	from  packet.Side
	media []sdpxr.Media
	xr    []*sdpxr.Offer
	// undo is nil once the offer can no longer be rolled back.
	undo *undo
}

// undo is how a session stood before an offer.
type undo struct {
	offer  *offer
	states []*lineState
}

// Offer takes an SDP offer from one side and returns the body to send to the
// other. A new line is relayed at once; one that is already flowing goes on as
// it was until the answer.
//
// An error leaves the media as it was. It wraps [ErrNoPorts], wraps
// [sdpxr.ErrUnusable], or is a [*sdpxr.MissingError] if the offer lacks tokens
// that its trunk requires.
func (s *Session) Offer(from Side, sdp []byte) ([]byte, error) {
	s.control.Lock()
	defer s.control.Unlock()
	switch {
	case s.record != nil:
		return nil, errClosed
	case s.trunks[Callee] == nil:
		return nil, errNotRouted
	}
	// A new offer shows that the last one was accepted, so what that gave up is free.
	if s.offer != nil {
		s.offer.undo = nil
	}
	defer s.releaseIdleLinks()
	body, err := sdpxr.Parse(sdp)
	if err != nil {
		return nil, err
	}
	edits, err := s.applyOffer(packet.Side(from), body.Media)
	if err != nil {
		return nil, err
	}
	return body.Rewrite(s.relay.advertised(s.trunks[from.Other()]), edits), nil
}

func (s *Session) applyOffer(from packet.Side, media []sdpxr.Media) ([]sdpxr.Edit, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	o, err := s.negotiate(from, media)
	if err != nil {
		return nil, err
	}
	o.undo = &undo{offer: s.offer}
	for _, l := range s.lines {
		o.undo.states = append(o.undo.states, l.state)
	}
	edits := make([]sdpxr.Edit, len(media))
	for i := range media {
		if i == len(s.lines) {
			s.lines = append(s.lines, newLine(s))
		}
		if !relayable(&media[i]) {
			continue
		}
		if err := s.lines[i].open(); err != nil {
			return nil, err
		}
		edits[i] = sdpxr.Edit{Port: s.lines[i].link.Port(from.Other()), XR: o.xr[i].Forward}
	}
	now := time.Now()
	for i := range media {
		if relayable(&media[i]) {
			s.lines[i].offered(now, from, &media[i], o.xr[i])
		}
	}
	s.offer = o
	return edits, nil
}

// negotiate applies the trunks' policies to each line of an offer.
func (s *Session) negotiate(from packet.Side, media []sdpxr.Media) (*offer, error) {
	o := &offer{from: from, media: media}
	var refusal error
	var enabled, relayed bool
	for i := range media {
		xr, err := sdpxr.Negotiate(media[i], &s.trunks[from].Policy, &s.trunks[from.Other()].Policy)
		s.reports.NoteTerms(from, xr.Offerer)
		if refusal == nil {
			refusal = err
		}
		o.xr = append(o.xr, xr)
		enabled = enabled || media[i].Port != 0
		relayed = relayed || relayable(&media[i])
	}
	if enabled && !relayed {
		return nil, errNoRelayable
	}
	return o, refusal
}

func relayable(m *sdpxr.Media) bool { return m.Port != 0 && m.UDP }

// Answer takes the answer to the last offer and returns the body to send to the
// offerer. Each fork of a call may answer in turn; the latest answer stands.
//
// An error leaves the media as it was, and is of a kind that [Session.Offer] gives.
func (s *Session) Answer(from Side, sdp []byte) ([]byte, error) {
	s.control.Lock()
	defer s.control.Unlock()
	switch {
	case s.record != nil:
		return nil, errClosed
	case s.offer == nil || s.offer.from == packet.Side(from):
		return nil, errNoOffer
	}
	body, err := sdpxr.Parse(sdp)
	if err != nil {
		return nil, err
	}
	edits, err := s.applyAnswer(s.offer, body.Media)
	if err != nil {
		return nil, err
	}
	return body.Rewrite(s.relay.advertised(s.trunks[from.Other()]), edits), nil
}

func (s *Session) applyAnswer(o *offer, media []sdpxr.Media) ([]sdpxr.Edit, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A line that either body leaves out or refuses stays nil, and so is closed.
	states := make([]*lineState, len(s.lines))
	edits := make([]sdpxr.Edit, len(media))
	for i := range min(len(media), len(o.media)) {
		if !relayable(&o.media[i]) || !relayable(&media[i]) || s.lines[i].link == nil {
			continue
		}
		agreement, err := o.xr[i].Answer(media[i])
		s.reports.NoteTerms(o.from.Other(), agreement.Answerer)
		if err != nil {
			return nil, err
		}
		states[i] = agreedState(o.from, &o.media[i], &media[i], o.xr[i], agreement)
		edits[i] = sdpxr.Edit{Port: s.lines[i].link.Port(o.from), XR: agreement.Forward}
	}
	s.enter(states)
	return edits, nil
}

// Rollback undoes the last offer and any answer to it, because the request that
// carried it was refused. It does nothing if that offer failed or is undone.
func (s *Session) Rollback() {
	s.control.Lock()
	defer s.control.Unlock()
	if s.offer == nil || s.offer.undo == nil {
		return
	}
	defer s.releaseIdleLinks()
	s.mu.Lock()
	defer s.mu.Unlock()
	states := make([]*lineState, len(s.lines))
	copy(states, s.offer.undo.states)
	s.enter(states)
	s.offer = s.offer.undo.offer
}

// enter puts each line into its state.
func (s *Session) enter(states []*lineState) {
	now := time.Now()
	for i, l := range s.lines {
		l.enter(now, states[i])
	}
	s.restartTimers(now)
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
	case line < len(o.media) && relayable(&o.media[line]):
		return true
	default:
		return o.undo != nil && line < len(o.undo.states) && o.undo.states[line] != nil
	}
}
