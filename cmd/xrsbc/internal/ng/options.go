package ng

import (
	"cmp"
	"net/netip"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// options are the flags of an offer or answer that change how media is carried.
type options struct {
	Switches switches
	// Family is that of the address in the rewritten SDP.
	Family family
}

// switches are saved as a number, so a new one goes last.
type switches uint16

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
	profile // a transport protocol is given, with these two properties
	secure
	feedback
	noSDES
)

var optionFlags = map[string]options{
	"symmetric":                    {Switches: symmetric},
	"asymmetric":                   {Switches: asymmetric},
	"strict-source":                {Switches: strictSource},
	"trust-address":                {Switches: trustAddress},
	"sip-source-address":           {Switches: sipSourceAddress},
	"rtcp-mux-offer":               {Switches: muxOffer},
	"rtcp-mux-require":             {Switches: muxOffer},
	"rtcp-mux-demux":               {Switches: muxDemux},
	"rtcp-mux-accept":              {Switches: muxAccept},
	"rtcp-mux-reject":              {Switches: muxReject},
	"transport-protocol-rtp/avp":   {Switches: profile},
	"transport-protocol-rtp/avpf":  {Switches: profile | feedback},
	"transport-protocol-rtp/savp":  {Switches: profile | secure},
	"transport-protocol-rtp/savpf": {Switches: profile | secure | feedback},
	"sdes-off":                     {Switches: noSDES},
	"sdes-no":                      {Switches: noSDES},
	"sdes-disable":                 {Switches: noSDES},
	"address-family-ip4":           {Family: ip4},
	"address-family-ip6":           {Family: ip6},
}

// set reports whether a flag is one of the options.
func (o *options) set(flag string) bool {
	more, known := optionFlags[flag]
	o.Switches |= more.Switches
	o.Family = cmp.Or(more.Family, o.Family)
	return known
}

func (o options) has(s switches) bool { return o.Switches&s != 0 }

// locate says where the media of the peer that wrote the SDP is to be found.
func (o options) locate(t *mediarelay.Transport) {
	switch {
	case o.has(asymmetric):
		t.Latch = mediarelay.LatchAsymmetric
	case o.has(symmetric) && t.Latch != mediarelay.LatchAny, o.has(strictSource) && t.Latch == mediarelay.LatchAny:
		t.Latch = mediarelay.LatchSignalled
	}
	if o.has(trustAddress | sipSourceAddress) {
		t.NAT = !o.has(trustAddress)
	}
}

// shape says what an offer's receiver is offered, and what its sender may use.
func (o options) shape(sender, receiver *peer) {
	near, far := &sender.Transport, &receiver.Transport
	if near.SRTP != sender.Trunk.SRTP {
		near.SRTP = mediarelay.SRTPFollow // a flag says what a peer is offered, not what it may offer
	}
	if o.has(profile) {
		far.SRTP, far.Feedback = mediarelay.SRTPRefuse, mediarelay.PreferenceRefuse
	}
	if o.has(secure) {
		far.SRTP = mediarelay.SRTPRequire
	}
	if o.has(feedback) {
		far.Feedback = mediarelay.PreferenceOffer
	}
	if o.has(muxDemux | muxAccept) {
		near.Mux = mediarelay.PreferenceOffer
	}
	if o.has(muxReject) {
		near.Mux = mediarelay.PreferenceRefuse
	}
	if o.has(muxDemux) {
		far.Mux = mediarelay.PreferenceRefuse
	}
	if o.has(muxOffer) {
		far.Mux = mediarelay.PreferenceOffer
	}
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

// familyOfSDP returns the family of the first media address that a body gives.
func familyOfSDP(sdp string) family {
	body, err := sdpxr.Parse([]byte(sdp))
	if err != nil {
		return anyFamily // the session reports it
	}
	for _, m := range body.Media {
		if addr := m.Addr.Addr(); addr.Is4() {
			return ip4
		} else if addr.Is6() {
			return ip6
		}
	}
	return anyFamily
}
