package mediarelay

import (
	"fmt"
	"strings"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

var (
	errCannotDecrypt = fmt.Errorf("%w: one leg must be plain RTP, and only SRTP keyed by a=crypto can be "+
		"terminated, not DTLS-SRTP or MIKEY", sdpxr.ErrUnusable)
	errSRTPRefused  = fmt.Errorf("%w: the trunk refuses SRTP", sdpxr.ErrUnusable)
	errSRTPRequired = fmt.Errorf("%w: SRTP is required, and there is no usable a=crypto line", sdpxr.ErrUnusable)
	errSRTPUnasked  = fmt.Errorf("%w: the answer is encrypted and the offer was not", sdpxr.ErrUnusable)
)

// wire is how one leg of a line carries its packets.
type wire struct {
	// cipher is nil unless the relay terminates SRTP on the leg.
	cipher cipher
	// secureProfile is false for SRTP that was merely optional.
	secureProfile bool
	mux           bool
}

// wireOffer is an offered line's transport, between the offer and its answer.
type wireOffer struct {
	from packet.Side
	// secureProfile is true if the offerer wrote one.
	secureProfile bool
	// keys holds the offerer's attributes, if the relay would accept them.
	keys keyAttributes
	// sent is what the answerer was offered. It is nil if the line is not RTP or
	// is encrypted end to end, and so passes as it is.
	sent *sdpxr.Transport
}

// offerWire decides how an offered line is to be carried to the other side.
func (l *line) offerWire(from packet.Side, m sdpxr.Media) (wireOffer, error) {
	o := wireOffer{from: from, secureProfile: m.Encrypted}
	if !m.RTP {
		return o, nil
	}
	near, far := l.session.transports[from], l.session.transports[from.Other()]
	keys := keysOf(&m)
	if l.keyings[from].usable(keys) && !m.DTLS && near.SRTP != SRTPRefuse {
		o.keys = keys
	}
	switch {
	case o.keyed():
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
		Feedback: far.Feedback.given(m.Feedback),
		Mux:      far.Mux.given(m.Mux && near.Mux != PreferenceRefuse),
	}
	withKeys, mandatory := l.protectionToOffer(o)
	if withKeys {
		l.keyings[from.Other()].offer(o.sent)
	}
	o.sent.Secure, o.sent.ReplaceKeys = mandatory, withKeys || keys.present()
	return o, nil
}

// protectionToOffer says whether the answerer is offered keys, and whether it
// must take them. A new offer does not change a leg that is already settled.
func (l *line) protectionToOffer(o wireOffer) (withKeys, mandatory bool) {
	to := o.from.Other()
	setting, current := l.session.transports[to].SRTP, l.session.encryptedWire(to)
	switch {
	case setting == SRTPRefuse:
		return false, false
	case setting == SRTPRequire:
		return true, true
	case current.cipher != nil:
		return true, current.secureProfile
	case o.keyed() && l.session.encryptedWire(o.from).cipher == nil:
		return true, o.secureProfile
	default:
		return setting == SRTPOffer, false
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
func (o wireOffer) awaitsKeys() bool { return o.keyed() || o.sentKeys() }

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
	answerer, keys := o.from.Other(), keysOf(&m)
	switch {
	case o.sentKeys() && l.keyings[answerer].usable(keys):
		if far.cipher, err = l.keyings[answerer].accept(keys, l.wire(answerer).cipher); err != nil {
			return wires, nil, err
		}
	case o.sent.Secure:
		return wires, nil, errSRTPRequired
	case m.Encrypted:
		return wires, nil, errSRTPUnasked
	}
	far.secureProfile, far.mux = o.sent.Secure, o.sent.Mux && m.Mux

	settings := l.session.transports[o.from]
	near.secureProfile, near.mux = o.secureProfile, offered.media.Mux && settings.Mux.given(far.mux)
	answer = &sdpxr.Transport{
		Secure:      near.secureProfile,
		Feedback:    offered.media.Feedback && (m.Feedback || !o.sent.Feedback),
		Mux:         near.mux,
		ReplaceKeys: o.sent.ReplaceKeys || keys.present(),
	}
	// Optional SRTP is declined only if the trunk just follows a plain far leg.
	wanted := near.secureProfile || far.cipher != nil || settings.SRTP != SRTPFollow || l.wire(o.from).cipher != nil
	if wanted && l.keyings[o.from].usable(o.keys) {
		near.cipher, err = l.keyings[o.from].answer(o.keys, answer, l.wire(o.from).cipher)
	}
	return wires, answer, err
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
	for i, format := range m.Formats {
		m.Formats[i].Name = strings.Clone(format.Name)
	}
	for i, token := range m.XR.Tokens {
		m.XR.Tokens[i] = sdpxr.Token{Name: strings.Clone(token.Name), Args: strings.Clone(token.Args)}
	}
	return &m
}
