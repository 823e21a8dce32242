package mediarelay

import (
	"fmt"
	"strings"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

var (
	errCannotDecrypt = fmt.Errorf("%w: one leg must be plain RTP, and the other has no usable a=crypto line; "+
		"DTLS-SRTP is terminated only on a trunk with media.srtp: dtls, and MIKEY never", sdpxr.ErrUnusable)
	errSRTPRefused  = fmt.Errorf("%w: the trunk refuses SRTP", sdpxr.ErrUnusable)
	errSRTPRequired = fmt.Errorf("%w: SRTP is required, and there is no usable a=crypto line", sdpxr.ErrUnusable)
	errDTLSRequired = fmt.Errorf("%w: DTLS-SRTP is required, and there is no usable a=fingerprint line", sdpxr.ErrUnusable)
	errSRTPUnasked  = fmt.Errorf("%w: the answer is encrypted and the offer was not", sdpxr.ErrUnusable)
)

// wire is how one leg of a line carries its packets.
type wire struct {
	// cipher is nil unless the relay terminates SRTP on the leg.
	cipher cipher
	// ice is nil unless the peer and the relay both use ICE.
	ice *iceTerms
	// secureProfile is false for SRTP that was merely optional.
	secureProfile bool
	// dtlsProfile and feedback are the rest of the profile, if DTLS gives the keys.
	dtlsProfile, feedback bool
	mux                   bool
}

// wireOffer is an offered line's transport, between the offer and its answer.
type wireOffer struct {
	from packet.Side
	// secureProfile is true if the offerer wrote one.
	secureProfile bool
	// sentICE and sentFingerprint are true if the answerer was offered the relay's.
	sentICE, sentFingerprint bool
	// keys holds the offerer's attributes, if the relay would accept them.
	keys keyAttributes
	// ice is the offerer's, if it has any.
	ice *sdpxr.ICE
	// sent is what the answerer was offered. It is nil if the line is not RTP or
	// is encrypted end to end, and so passes as it is.
	sent *sdpxr.Transport
}

// offerWire decides how an offered line is to be carried to the other side.
func (l *line) offerWire(from packet.Side, m sdpxr.Media) (wireOffer, error) {
	o := wireOffer{from: from, secureProfile: m.Encrypted, sentICE: l.offersICE(from.Other(), &m)}
	if m.ICE != nil {
		o.ice = new(*m.ICE)
		o.ice.Fragment = strings.Clone(m.ICE.Fragment)
	}
	if !m.RTP {
		return o, nil
	}
	near, far := l.session.transports[from], l.session.transports[from.Other()]
	o.keys = l.acceptableKeys(from, &m)
	switch {
	case o.keyed():
	case near.SRTP == SRTPDTLS, m.Encrypted && far.SRTP == SRTPDTLS:
		return o, errDTLSRequired
	case m.Encrypted && near.SRTP == SRTPRefuse:
		return o, errSRTPRefused
	case m.Encrypted && far.SRTP == SRTPRefuse:
		return o, errCannotDecrypt
	case m.Encrypted:
		return o, nil
	case near.SRTP == SRTPRequire:
		return o, errSRTPRequired
	}

	o.sent = &sdpxr.Transport{
		Feedback:    far.Feedback.given(m.Feedback),
		Mux:         far.Mux.given(m.Mux && near.Mux != PreferenceRefuse),
		ReplaceKeys: o.keyed() || len(m.Crypto) > 0,
	}
	if withKeys, mandatory := l.protectionToOffer(o); withKeys {
		o.sent.Secure, o.sent.ReplaceKeys = mandatory, true
		l.offerKeys(&o, &m)
	}
	if o.shakesHands() {
		return o, l.session.certify()
	}
	return o, nil
}

// acceptableKeys returns the one way of keying that an offer can be answered with, if any.
// Of two it is DTLS, which keeps the keys out of SIP, unless the leg already has the other.
func (l *line) acceptableKeys(from packet.Side, m *sdpxr.Media) (keys keyAttributes) {
	near, current := l.session.transports[from], l.session.encryptedWire(from)
	if near.SRTP == SRTPRefuse {
		return keys
	}
	if offered := keysOf(m); !m.DTLS && !near.NoSDES && near.SRTP != SRTPDTLS && offered.hasUsableCrypto() {
		keys = offered
	}
	terminates := near.DTLS != DTLSPass || near.SRTP == SRTPDTLS || l.session.transports[from.Other()].SRTP == SRTPDTLS
	if current.association() != nil || terminates && (current.cipher == nil || !keys.present()) {
		if h := handshakeOf(m); h != nil {
			return keyAttributes{handshake: h}
		}
	}
	return keys
}

// protectionToOffer says whether the answerer is offered keys, and whether it
// must take them. A new offer does not change a leg that is already settled.
func (l *line) protectionToOffer(o wireOffer) (withKeys, mandatory bool) {
	to := o.from.Other()
	setting, current := l.session.transports[to].SRTP, l.session.encryptedWire(to)
	switch {
	case setting == SRTPRefuse:
		return false, false
	case setting == SRTPRequire, setting == SRTPDTLS:
		return true, true
	case current.cipher != nil:
		return true, current.secureProfile
	case o.keyed() && l.session.encryptedWire(o.from).cipher == nil:
		return true, o.secureProfile
	default:
		return setting == SRTPOffer, false
	}
}

// offerKeys gives the answerer keys, a fingerprint or both.
func (l *line) offerKeys(o *wireOffer, m *sdpxr.Media) {
	to := o.from.Other()
	far, current := l.session.transports[to], l.session.encryptedWire(to)
	settled, mayChoose := current.association() != nil, far.DTLS == DTLSOffer && current.cipher == nil
	switch {
	case far.SRTP == SRTPDTLS:
		o.sent.DTLS = true
	case far.SRTP == SRTPRequire:
	case settled:
		o.sent.DTLS = current.dtlsProfile
	default:
		o.sent.DTLS = mayChoose && m.DTLS
	}
	onlyDTLS := o.sent.DTLS || settled || far.NoSDES
	if !onlyDTLS {
		l.sdes(to).offer(o.sent)
	}
	o.sentFingerprint = onlyDTLS || mayChoose
	// A browser refuses a call without multiplexing, and any change to it or to the profile.
	if settled && far.Feedback == PreferenceFollow {
		o.sent.Feedback = current.feedback
	}
	if settled && current.mux || !settled && o.sent.DTLS && o.sentICE {
		o.sent.Mux = far.Mux != PreferenceRefuse
	}
}

// encryptedWire returns a side's first wire with a cipher, or the zero wire.
func (s *Session) encryptedWire(side packet.Side) wire {
	for _, l := range s.lines {
		if w := l.wire(side); w.cipher != nil {
			return w
		}
	}
	return wire{}
}

// keyed reports whether the offerer gave keys, and sentKeys whether the answerer was given ours.
func (o wireOffer) keyed() bool    { return o.keys.present() }
func (o wireOffer) sentKeys() bool { return o.sent != nil && len(o.sent.Crypto) > 0 }

// awaitsKeys reports whether no packet may cross before the answer.
func (o wireOffer) awaitsKeys() bool { return o.keyed() || o.sentKeys() || o.sentFingerprint }

// shakesHands reports whether either leg may come to use DTLS.
func (o wireOffer) shakesHands() bool { return o.keys.handshake != nil || o.sentFingerprint }

// answerWire settles both legs, and returns the transport for the offerer's answer.
func (l *line) answerWire(offered *lineOffer, m sdpxr.Media) (wires [2]wire, answer *sdpxr.Transport, err error) {
	o := offered.wire
	near, far := &wires[o.from], &wires[o.from.Other()]
	if o.sent == nil {
		// RFC 5761 §5.1.1: multiplexing needs both the offer and the answer.
		near.mux = offered.media.Mux && m.Mux
		far.mux = near.mux
		return wires, nil, nil
	}
	if far.cipher, err = l.acceptKeys(o, &m); err != nil {
		return wires, nil, err
	}
	far.secureProfile, far.mux = o.sent.Secure, o.sent.Mux && m.Mux
	far.dtlsProfile, far.feedback = o.sent.DTLS, o.sent.Feedback && far.association() != nil

	settings := l.session.transports[o.from]
	near.secureProfile, near.mux = o.secureProfile, offered.media.Mux && settings.Mux.given(far.mux)
	answer = &sdpxr.Transport{
		Secure:      near.secureProfile,
		Feedback:    offered.media.Feedback && (m.Feedback || !o.sent.Feedback),
		Mux:         near.mux,
		ReplaceKeys: o.sent.ReplaceKeys || len(m.Crypto) > 0,
	}
	// Optional SRTP is declined only if the trunk just follows a plain far leg.
	wanted := near.secureProfile || offered.media.DTLS || far.cipher != nil || settings.SRTP != SRTPFollow || l.wire(o.from).cipher != nil
	switch {
	case !wanted:
	case o.keys.handshake != nil:
		near.cipher = l.endpoint(o.from).answerDTLS(o.keys.handshake, o.ice != nil)
		// A browser needs its own profile back, and multiplexing, whatever the far leg has.
		near.dtlsProfile, near.feedback = offered.media.DTLS, offered.media.Feedback
		near.secureProfile, near.mux = near.secureProfile || near.dtlsProfile, offered.media.Mux && settings.Mux != PreferenceRefuse
		answer.Secure, answer.DTLS, answer.Feedback, answer.Mux = near.secureProfile, near.dtlsProfile, near.feedback, near.mux
	case o.keys.hasUsableCrypto():
		near.cipher, err = l.sdes(o.from).answer(o.keys, answer, l.wire(o.from).cipher)
	}
	return wires, answer, err
}

// acceptKeys returns the cipher that an answer chooses for its own leg; nil for plain RTP.
func (l *line) acceptKeys(o wireOffer, m *sdpxr.Media) (cipher, error) {
	answerer, keys, h := o.from.Other(), keysOf(m), handshakeOf(m)
	switch {
	case o.sentFingerprint && h != nil:
		return l.endpoint(answerer).acceptDTLS(h), nil
	case o.sentKeys() && keys.hasUsableCrypto():
		return l.sdes(answerer).accept(keys, l.wire(answerer).cipher)
	case o.sent.Secure && !o.sentKeys():
		return nil, errDTLSRequired
	case o.sent.Secure:
		return nil, errSRTPRequired
	case m.Encrypted:
		return nil, errSRTPUnasked
	}
	return nil, nil
}

func (l *line) wire(side packet.Side) wire {
	if l.state == nil {
		return wire{}
	}
	return l.state.wires[side]
}

// asMeasured returns a media line as it is after the relay has decrypted it. The copy
// shares no text with the SDP, which would otherwise stay in memory for the whole call.
func asMeasured(m sdpxr.Media, t *sdpxr.Transport) *sdpxr.Media {
	if t != nil && t.ReplaceKeys {
		m.Encrypted, m.OffersKeys = false, false
	}
	m.Kind, m.CNAME, m.Crypto = strings.Clone(m.Kind), strings.Clone(m.CNAME), nil
	m.ICE, m.Handshake, m.MID = nil, nil, ""
	for i, format := range m.Formats {
		m.Formats[i].Name = strings.Clone(format.Name)
	}
	for i, token := range m.XR.Tokens {
		m.XR.Tokens[i] = sdpxr.Token{Name: strings.Clone(token.Name), Args: strings.Clone(token.Args)}
	}
	return &m
}
