package ng

import (
	"net/netip"
	"strings"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// options are the flags of an offer or answer that change how media is carried.
type options struct {
	Switches switches
	// Family is that of the address in the rewritten SDP, and Address, if valid, that address.
	Family  family
	Address netip.Addr
	// Edits is a checksum of the flags that edit the SDP.
	Edits uint32
}

// switches are saved as a number, so a new one goes last.
type switches uint32

const (
	symmetric switches = 1 << iota
	asymmetric
	strictSource
	trustAddress
	sipSourceAddress
	muxOffer
	muxDemux
	muxAccept
	muxReject
	profile // a transport protocol is given, with these two properties and overDTLS
	secure
	feedback
	noSDES
	overDTLS
	acceptProfile
	noDTLS
	dtlsPassive
	dtlsActive
	dtlsReversePassive
	iceRemove
	iceForce
	iceReject
	generateMID
	osrtpOffer
	osrtpAccept
	handover
	generateRTCP
	passRTCP
	preferSDES
)

const wholeProfile = secure | feedback | overDTLS

var switchFlags = map[string]switches{
	"symmetric": symmetric, "asymmetric": asymmetric, "endpoint-learning-off": asymmetric,
	"strict-source": strictSource, "media-handover": handover,
	"trust-address": trustAddress, "sip-source-address": sipSourceAddress,

	"rtcp-mux-offer": muxOffer, "rtcp-mux-require": muxOffer,
	"rtcp-mux-demux": muxDemux, "rtcp-mux-accept": muxAccept, "rtcp-mux-reject": muxReject,
	"generate-rtcp": generateRTCP, "generate-rtcp-on": generateRTCP, "generate-rtcp-off": passRTCP,

	"sdes-off": noSDES, "sdes-no": noSDES, "sdes-disable": noSDES, "sdes-disabled": noSDES,
	"sdes-prefer": preferSDES, "sdes-priority": preferSDES,
	"dtls-off": noDTLS, "dtls-no": noDTLS, "dtls-disable": noDTLS, "dtls-disabled": noDTLS,
	"dtls-passive": dtlsPassive, "dtls-active": dtlsActive, "dtls-reverse-passive": dtlsReversePassive, "dtls-reverse-active": 0,
	"osrtp-offer": osrtpOffer, "osrtp-offer-rfc": osrtpOffer, "osrtp-offer-legacy": osrtpOffer,
	"osrtp-accept": osrtpAccept, "osrtp-accept-rfc": osrtpAccept, "osrtp-accept-legacy": osrtpAccept,

	// To measure a call the relay must be its only candidate, so these three are alike.
	"ice-force": iceForce, "ice-force-relay": iceForce, "ice-optional": iceForce,
	"ice-remove": iceRemove, "no-ice": iceRemove, "reject-ice": iceReject, "ice-reject": iceReject,
	"generate-mid": generateMID,
	"webrtc":       profile | wholeProfile | iceForce | muxOffer | noSDES | generateMID,
}

// profileFlags clear some of a profile's properties, and set others. Kamailio's single words add up.
var profileFlags = map[string]struct{ clear, set switches }{
	"rtp/avp":           {wholeProfile, 0},
	"rtp/avpf":          {wholeProfile, feedback},
	"rtp/savp":          {wholeProfile, secure},
	"rtp/savpf":         {wholeProfile, secure | feedback},
	"udp/tls/rtp/savp":  {wholeProfile, secure | overDTLS},
	"udp/tls/rtp/savpf": {wholeProfile, wholeProfile},
	"rtp":               {secure | overDTLS, 0},
	"srtp":              {0, secure},
	"dtls":              {0, secure | overDTLS},
	"avp":               {feedback, 0},
	"avpf":              {0, feedback},
}

// set reports whether a flag is one of the options.
func (o *options) set(flag string) bool {
	more, isSwitch := switchFlags[flag]
	change, isProfile := profileFlags[strings.TrimPrefix(flag, "transport-protocol-")]
	text, isAddress := strings.CutPrefix(flag, "media-address-")
	switch {
	case isSwitch:
		o.Switches |= more
	case isProfile:
		o.Switches = o.Switches&^change.clear | change.set | profile
	case flag == "transport-protocol-accept":
		o.Switches |= acceptProfile
	case flag == "address-family-ip4":
		o.Family = ip4
	case flag == "address-family-ip6":
		o.Family = ip6
	case isAddress:
		addr, err := netip.ParseAddr(strings.Trim(text, "[]"))
		if err != nil || addr.IsUnspecified() {
			return false
		}
		o.Address = addr.WithZone("").Unmap()
	default:
		return false
	}
	return true
}

func (o options) has(s switches) bool { return o.Switches&s != 0 }

// begin gives a new leg rtpengine's habits where its trunk has none: ICE and DTLS are
// terminated, and an offer of SRTP has both kinds of keying.
func (p *peer) begin() {
	t := &p.Transport
	if t.ICE == mediarelay.ICEOff {
		t.ICE = mediarelay.ICEFollow
	}
	if t.DTLS = mediarelay.DTLSAccept; t.SRTP == mediarelay.SRTPFollow {
		t.DTLS = mediarelay.DTLSOffer
	}
}

// learn has a peer offered what its own SDP shows that it speaks, until a flag says otherwise.
func (p *peer) learn(sdp string) {
	t := &p.Transport
	if t.ICE = mediarelay.ICEOff; strings.Contains(sdp, "a=ice-ufrag") {
		t.ICE = mediarelay.ICELite
	}
	if p.Trunk.Feedback == mediarelay.PreferenceFollow {
		switch strings.Count(sdp, "AVPF ") {
		case 0:
			t.Feedback = mediarelay.PreferenceRefuse
		case strings.Count(sdp, "\nm="):
			t.Feedback = mediarelay.PreferenceOffer
		default:
			t.Feedback = mediarelay.PreferenceFollow
		}
	}
	hasFingerprint := strings.Contains(sdp, "a=fingerprint")
	p.OnlySDES = !hasFingerprint && strings.Contains(sdp, "a=crypto")
	if t.DTLS == mediarelay.DTLSPass { // the call is from a release that passed DTLS through
		return
	}
	if t.DTLS = mediarelay.DTLSAccept; hasFingerprint {
		t.DTLS = mediarelay.DTLSOffer
	}
}

// apply acts on the options that mean the same in an offer and in an answer. near is
// the transport of the peer that wrote the SDP.
func (o options) apply(near, far *mediarelay.Transport) {
	o.locate(near)
	if o.Address.IsValid() {
		far.MediaAddress = o.Address
	}
	switch {
	case o.has(iceRemove):
		far.ICE = mediarelay.ICEOff
	case o.has(iceForce):
		far.ICE = mediarelay.ICELite
	}
	if o.has(dtlsPassive | dtlsActive) {
		far.DTLSPassive = o.has(dtlsPassive)
	}
	if o.has(generateRTCP | passRTCP) {
		near.Reports, far.Reports = o.has(generateRTCP), o.has(generateRTCP)
	}
}

// locate says where the media of the peer that wrote the SDP is to be found.
func (o options) locate(t *mediarelay.Transport) {
	switch {
	case o.has(asymmetric):
		t.Latch = mediarelay.LatchAsymmetric
	case o.has(handover):
		t.Latch = mediarelay.LatchHandover
	case o.has(symmetric) && (t.Latch == mediarelay.LatchAsymmetric || t.Latch == mediarelay.LatchOff),
		o.has(strictSource) && (t.Latch == mediarelay.LatchAny || t.Latch == mediarelay.LatchHandover):
		t.Latch = mediarelay.LatchSignalled
	}
	if o.has(trustAddress | sipSourceAddress) {
		t.NAT = !o.has(trustAddress)
	}
}

// shapeOffer says what an offer's receiver is offered, and what its sender may use.
func (o options) shapeOffer(sender, receiver *peer, sdp string) {
	near, far := &sender.Transport, &receiver.Transport
	// A flag says what a peer is offered, not what it may offer.
	if near.NoSDES = false; near.SRTP != sender.Trunk.SRTP {
		near.SRTP = mediarelay.SRTPFollow
	}
	o.protect(receiver)
	if o.has(iceReject) {
		near.ICE = mediarelay.ICEOff
	}
	near.DTLSPassive = near.DTLSPassive || o.has(dtlsReversePassive)
	far.MID = far.MID || o.has(generateMID)
	if o.has(muxDemux | muxAccept) {
		near.Mux = mediarelay.PreferenceOffer
	}
	if o.has(muxReject) {
		near.Mux = mediarelay.PreferenceRefuse
	}
	if o.has(muxReject) && strings.Contains(sdp, "a=rtcp-mux") { // only the offerer is refused it
		far.Mux = mediarelay.PreferenceOffer
	}
	if o.has(muxDemux) {
		far.Mux = mediarelay.PreferenceRefuse
	}
	if o.has(muxOffer) {
		far.Mux = mediarelay.PreferenceOffer
	}
}

// protect chooses the profile and the keying that a peer is offered.
func (o options) protect(p *peer) {
	t := &p.Transport
	if o.has(profile) {
		t.SRTP, t.Feedback = mediarelay.SRTPRefuse, mediarelay.PreferenceRefuse
	}
	if o.has(feedback) {
		t.Feedback = mediarelay.PreferenceOffer
	}
	switch {
	case o.has(overDTLS):
		t.SRTP = mediarelay.SRTPDTLS
	case o.has(secure):
		t.SRTP = mediarelay.SRTPRequire
	case o.has(osrtpOffer) && !mandatory(t.SRTP):
		t.SRTP = mediarelay.SRTPOffer
	}
	switch {
	case o.has(noDTLS): // with SDES off too, SRTP could not be keyed at all
		t.NoSDES, t.DTLS = false, min(t.DTLS, mediarelay.DTLSAccept)
	case o.has(noSDES) && !p.OnlySDES:
		t.NoSDES, t.DTLS = true, mediarelay.DTLSOffer
	}
}

// shapeAnswer says how an answer is taken, and what the offerer is told.
func (o options) shapeAnswer(sender, receiver *peer) {
	near, far := &sender.Transport, &receiver.Transport
	switch {
	case o.has(acceptProfile):
		near.Mismatch = mediarelay.MismatchPass
	case !mandatory(sender.Trunk.SRTP):
		near.Mismatch = mediarelay.MismatchBridge
	}
	if o.has(osrtpAccept|secure) && far.SRTP == mediarelay.SRTPFollow {
		far.SRTP = mediarelay.SRTPOffer
	}
}

func mandatory(s mediarelay.SRTP) bool {
	return s == mediarelay.SRTPRequire || s == mediarelay.SRTPDTLS
}

// profile returns the transport protocol that the flags give.
func (o options) profile() string {
	transport := sdpxr.Transport{Secure: o.has(secure), Feedback: o.has(feedback), DTLS: o.has(overDTLS)}
	return transport.Profile()
}

// fits reports whether that profile would be true of an answer's line. A script that passes one
// profile to both the offer and the answer does not mean to take the offerer's encryption away.
func (o options) fits(m *sdpxr.Media) bool {
	switch {
	case o.has(overDTLS):
		return m.Handshake != nil
	case o.has(secure):
		return m.OffersKeys
	}
	return !m.Encrypted
}

type family uint8

const (
	anyFamily family = iota
	ip4
	ip6
)

func (f family) includes(addr netip.Addr) bool {
	return f == anyFamily || addr.Is4() == (f == ip4)
}
