package mediarelay

import (
	"bytes"
	"crypto/rand"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay/internal/dtls"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/sdpxr"
)

const (
	// maxForks is how many answers to one offer keep their associations.
	maxForks = 8
	// maxEarly is how many datagrams are held for an answer, and maxEarlyBytes how
	// long each may be. A browser's ClientHello takes two.
	maxEarly, maxEarlyBytes = 4, 1500
)

// handshake is what a peer's SDP says of a DTLS association.
type handshake struct {
	fingerprints dtls.Fingerprints
	setup, id    string
	// place is as for [dtls.Terms]. It is empty for a peer on hold.
	place string
}

// handshakeOf returns nil unless the line has a fingerprint that can be verified.
func handshakeOf(m *sdpxr.Media) *handshake {
	if m.Handshake == nil {
		return nil
	}
	h := &handshake{
		fingerprints: dtls.ParseFingerprints(m.Handshake.Fingerprints),
		setup:        strings.Clone(m.Handshake.Setup), id: strings.Clone(m.Handshake.ID),
	}
	switch {
	case h.fingerprints == "":
		return nil
	case m.ICE != nil:
		h.place = strings.Clone(m.ICE.Fragment)
	case !m.Addr.Addr().IsUnspecified():
		h.place = m.Addr.String()
	}
	return h
}

func (h *handshake) fields(o *saved.Object) {
	o.Has(saved.Fields{{"fingerprints", &h.fingerprints}, {"setup", &h.setup}, {"tls_id", &h.id}, {"place", &h.place}})
}

// association returns nil unless the wire's keys come from DTLS.
func (w wire) association() *dtls.Association {
	a, _ := w.cipher.(*dtls.Association)
	return a
}

// certify gives the session a certificate, unless it has one.
func (s *Session) certify() (err error) {
	if s.certificate == nil {
		s.certificate, err = dtls.NewCertificate(time.Now())
	}
	return err
}

// ownID returns the tls-id that the peer knows, or is to be told.
func (e *endpoint) ownID() string {
	if e.association != nil {
		return e.association.OwnID
	}
	if e.tlsID == "" {
		e.tlsID = rand.Text()
	}
	return e.tlsID
}

// acceptDTLS returns the association that a peer's answer names. One that
// gives no role is passive (RFC 4145 §4).
func (e *endpoint) acceptDTLS(h *handshake) *dtls.Association {
	return e.associate(dtls.Terms{Fingerprints: h.fingerprints, ID: h.id, OwnID: e.ownID(), Place: h.place, Client: h.setup != "active"})
}

// answerDTLS returns the association for a peer's offer (RFC 8842 §5.3). One that
// gives no role is active.
func (e *endpoint) answerDTLS(h *handshake, usesICE bool) *dtls.Association {
	terms := dtls.Terms{Fingerprints: h.fingerprints, ID: h.id, Place: h.place, Client: !e.session.transports[e.side].DTLSPassive}
	if current := e.association; current != nil && current.SamePeer(terms) {
		terms.OwnID, terms.Client = current.OwnID, current.Client
		if usesICE { // a restart of ICE is not one of DTLS
			terms.Place = current.Place
		}
	} else if h.id != "" {
		terms.OwnID = rand.Text()
	}
	if h.setup != "actpass" {
		terms.Client = h.setup == "passive"
	}
	return e.associate(terms)
}

// associate returns the current association or a fork's if it has the terms, or else a new one.
func (e *endpoint) associate(terms dtls.Terms) *dtls.Association {
	for _, a := range append([]*dtls.Association{e.association}, e.forks...) {
		if a != nil && a.SamePeer(terms) && a.Client == terms.Client && (a.Place == terms.Place || terms.Place == "") {
			return a
		}
	}
	a := dtls.New(terms, e.host(), e.association)
	e.forks = append(e.forks[max(len(e.forks)+1-maxForks, 0):], a)
	return a
}

func (e *endpoint) host() dtls.Host {
	return dtls.Host{
		Certificate: e.session.certificate,
		Send: func(component int, datagram []byte) {
			if link := e.link.Load(); link != nil {
				link.Send(e.side, component, netip.AddrPort{}, datagram)
			}
		},
		Finished: e.finished,
		OnChange: e.session.noteChange,
	}
}

// describeDTLS puts the relay's fingerprint and role into a line.
func (e *endpoint) describeDTLS(edit *sdpxr.Edit, setup, id string) {
	edit.Attributes = append(edit.Attributes, "fingerprint:"+e.session.certificate.Fingerprint(), "setup:"+setup)
	if id != "" {
		edit.Attributes = append(edit.Attributes, "tls-id:"+id)
	}
}

// advanceDTLS notes that there are keys, and starts any handshake that is the relay's to start.
func (e *endpoint) advanceDTLS(now time.Time) {
	a := e.association
	if a == nil {
		return
	}
	if a.Established() {
		e.dtls.reach(connected, now)
	}
	for component := range 2 {
		reachable := !e.followsChecks() || e.ice.stage == connected && e.pair(component) != nil
		if reachable && e.dtls.stage != failed && (component == 0 || !e.line.wire(e.side).mux) {
			a.Connect(component)
		}
	}
}

// receiveDTLS gives a datagram to the association, or holds it for an answer that it
// may have overtaken. Without that answer's fingerprint, a handshake could only fail.
func (e *endpoint) receiveDTLS(a forward.Arrival) bool {
	if a.Admitted && e.association != nil && (!e.awaitsAnswer || e.association.Running(a.Component)) {
		return e.association.Receive(a.Component, a.Datagram)
	}
	signalled := e.awaitsAnswer && a.Source.Addr() == e.session.signalling[e.side]
	if !a.Admitted && !signalled && !e.pairs.Knows(a.Source) || len(a.Datagram) > maxEarlyBytes {
		return false
	}
	a.Datagram = bytes.Clone(a.Datagram)
	e.early = append(e.early[max(len(e.early)+1-maxEarly, 0):], a)
	return true
}

// deliverEarly passes on what was held, if the answer shows it to be the peer's.
// The peer would send it again, but only after a second or more of silence.
func (e *endpoint) deliverEarly() {
	early := e.early
	e.early = nil
	if e.association == nil || len(early) == 0 {
		return
	}
	peer := e.line.state.peers[e.side].Media
	for _, a := range early {
		genuine := a.Source == peer.Addr || a.Source == peer.RTCP
		if e.followsChecks() {
			genuine = slices.Contains(e.sources(a.Component), a.Source)
		}
		if genuine {
			e.association.Receive(a.Component, a.Datagram)
		}
	}
}

// finished takes the result of a handshake.
func (e *endpoint) finished(a *dtls.Association, component int, err error) {
	s := e.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed || a != e.association {
		return
	}
	now, counters := time.Now(), s.relay.setup
	switch {
	case err == nil:
		counters.dtlsCompleted.Inc()
	case errors.Is(err, dtls.ErrTimeout): // it is tried again until the endpoint's deadline
		err = nil
	case errors.Is(err, dtls.ErrFingerprint):
		counters.badFingerprint.Inc()
	default:
		counters.dtlsError.Inc()
	}
	switch {
	case err == nil:
	case component == 0 && !a.Established():
		e.fail(&e.dtls, "DTLS", err.Error(), now)
	default:
		e.dtls.note(err.Error())
	}
	e.changed(now)
}
