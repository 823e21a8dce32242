package mediarelay

import (
	"errors"
	"fmt"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/sdpedit"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
	"github.com/xrsbc/xrsbc/sdpxr"
)

var (
	errClosed    = errors.New("mediarelay: the session is closed")
	errNoCaller  = errors.New("mediarelay: the session has no caller")
	errNotRouted = errors.New("mediarelay: the session has no callee")
	errNoOffer   = errors.New("mediarelay: no offer awaits an answer from this side")
	// errNoRelayable is for an offer whose enabled lines are all TCP.
	errNoRelayable = fmt.Errorf("%w: no media line runs over UDP", sdpxr.ErrUnusable)
)

// offer is what an answer or a refusal needs to know of the offer before it.
type offer struct {
	from packet.Side
	// lines has nil for each line that is not relayed.
	lines []*lineOffer
	// refusals stand in for the lines that an answer leaves out; nil for an offer of one line.
	refusals []string
	// undo is nil once the offer can no longer be rolled back.
	undo *undo
}

// lineOffer is one line of an offer.
type lineOffer struct {
	media *sdpxr.Media
	wire  wireOffer
	xr    *sdpxr.Offer
}

// Offer takes an SDP offer from one side and returns the body to send to the
// other. A new line is relayed at once, unless it needs the answer's keys; one
// that is already flowing goes on as it was until the answer.
//
// An error leaves the media as it was. It wraps [ErrNoPorts], wraps
// [sdpxr.ErrUnusable], or is a [*sdpxr.MissingError] if the offer lacks tokens
// that its trunk requires. Any other means that the session is closed or lacks a trunk.
func (s *Session) Offer(from Side, sdp []byte) ([]byte, error) {
	s.control.Lock()
	defer s.control.Unlock()
	if err := s.checkOpen(); err != nil {
		return nil, err
	}
	s.collect() // so that packets are measured under the SDP that they came under
	// A new offer shows that the last one was accepted, so the ports of lines that it closed can go.
	if s.offer != nil {
		s.offer.undo = nil
	}
	defer s.releaseIdleLinks()
	body, err := s.parse(from, sdp, true)
	if err != nil {
		return nil, err
	}
	edits, err := s.applyOffer(packet.Side(from), body.Media)
	if err != nil {
		return nil, err
	}
	if len(body.Media) > 1 {
		s.offer.refusals = sdpedit.Refusals(sdp)
	}
	return s.rewrite(from.Other(), body, edits), nil
}

// checkOpen returns the reason, if any, why the session cannot take SDP.
func (s *Session) checkOpen() error {
	switch {
	case s.record != nil:
		return errClosed
	case s.trunks[Caller] == nil:
		return errNoCaller
	case s.trunks[Callee] == nil:
		return errNotRouted
	}
	return nil
}

func (s *Session) applyOffer(from packet.Side, media []sdpxr.Media) ([]sdpxr.Edit, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	o, err := s.negotiate(from, media)
	if err != nil {
		return nil, err
	}
	edits := make([]sdpxr.Edit, len(media))
	for i, offered := range o.lines {
		if offered == nil {
			continue
		}
		if err := s.lines[i].open([2]uint16{}); err != nil {
			if errors.Is(err, ErrNoPorts) {
				s.relay.noteShortage(err)
			}
			return nil, err
		}
		edits[i] = sdpxr.Edit{Port: s.lines[i].link.Port(from.Other()), XR: offered.xr.Forward, Transport: offered.wire.sent}
	}

	s.describeOffer(o, media, edits)

	o.undo = &undo{offer: s.offer}
	for _, l := range s.lines {
		o.undo.states = append(o.undo.states, l.state)
	}
	now := time.Now()
	for i, offered := range o.lines {
		if offered != nil {
			s.lines[i].offered(now, from, offered)
		}
	}
	s.offer = o
	return edits, nil
}

// negotiate applies the trunks' settings to each line of an offer.
func (s *Session) negotiate(from packet.Side, media []sdpxr.Media) (*offer, error) {
	o := &offer{from: from, lines: make([]*lineOffer, len(media))}
	var enabled, relayed bool
	for i, m := range media {
		if i == len(s.lines) {
			s.addLine()
		}
		enabled = enabled || m.Port != 0 && !s.passes(&m)
		if !relayable(&m) {
			continue
		}
		wire, err := s.lines[i].offerWire(from, m)
		if err != nil {
			return nil, err
		}
		offered := &lineOffer{media: asMeasured(m, wire.sent), wire: wire}
		offered.xr, err = sdpxr.Negotiate(*offered.media, &s.trunks[from].Policy, &s.trunks[from.Other()].Policy)
		s.reports.NoteTerms(from, offered.xr.Offerer)
		if err != nil {
			return nil, err
		}
		o.lines[i], relayed = offered, true
	}
	if enabled && !relayed {
		return nil, errNoRelayable
	}
	return o, nil
}

func (s *Session) rewrite(to Side, body *sdpxr.Body, edits []sdpxr.Edit) []byte {
	for i := range edits {
		edits[i].Untouched = s.passes(&body.Media[i])
	}
	return s.origins[to].stamp(body.Rewrite(s.advertised(packet.Side(to)), edits))
}

// passes reports whether a line is left to the peers.
func (s *Session) passes(m *sdpxr.Media) bool { return s.passTCP && m.Port != 0 && !m.UDP }

func relayable(m *sdpxr.Media) bool { return m.Port != 0 && m.UDP }

// Answer takes the answer to the last offer and returns the body to send to the
// offerer. Each fork of a call may answer in turn; the latest answer stands.
//
// An error leaves the media as it was, and is of a kind that [Session.Offer] gives.
func (s *Session) Answer(from Side, sdp []byte) ([]byte, error) {
	s.control.Lock()
	defer s.control.Unlock()
	if err := s.checkOpen(); err != nil {
		return nil, err
	}
	if s.offer == nil || s.offer.from == packet.Side(from) {
		return nil, errNoOffer
	}
	s.collect()
	body, err := s.parse(from, sdpedit.Complete(sdp, s.offer.refusals), false)
	if err != nil {
		return nil, err
	}
	edits, err := s.applyAnswer(s.offer, body.Media)
	if err != nil {
		return nil, err
	}
	return s.rewrite(from.Other(), body, edits), nil
}

func (s *Session) applyAnswer(o *offer, media []sdpxr.Media) ([]sdpxr.Edit, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A line that either body leaves out or refuses stays nil, and so is closed.
	states := make([]*lineState, len(s.lines))
	edits := make([]sdpxr.Edit, len(media))
	for i := range min(len(media), len(o.lines)) {
		if o.lines[i] == nil || !relayable(&media[i]) || s.lines[i].link == nil {
			continue
		}
		var err error
		if states[i], edits[i], err = s.lines[i].answer(o.from, o.lines[i], media[i]); err != nil {
			return nil, err
		}
	}
	s.enter(states)
	s.describeAnswer(o.from, media, edits)
	return edits, nil
}

// answer returns the state that an answer would put the line in, and its edit.
func (l *line) answer(offerer packet.Side, o *lineOffer, m sdpxr.Media) (*lineState, sdpxr.Edit, error) {
	wires, transport, err := l.answerWire(l.session.transports[offerer.Other()].Mismatch.fit(o, &m), m)
	if err != nil {
		return nil, sdpxr.Edit{}, err
	}
	l.answerICE(o.wire, &m, &wires)
	answered := asMeasured(m, transport)
	agreement, err := o.xr.Answer(*answered)
	l.session.reports.NoteTerms(offerer.Other(), agreement.Answerer)
	state := &lineState{wires: wires}
	state.peers[offerer] = reports.NewPeer(o.media, agreement.Offerer, agreement.Forward)
	state.peers[offerer.Other()] = reports.NewPeer(answered, agreement.Answerer, o.xr.Forward)
	return state, sdpxr.Edit{Port: l.link.Port(offerer), XR: agreement.Forward, Transport: transport}, err
}

// enter puts each line into its state.
func (s *Session) enter(states []*lineState) {
	now := time.Now()
	for i, l := range s.lines {
		l.enter(now, states[i])
	}
	s.restartTimers(now)
}
