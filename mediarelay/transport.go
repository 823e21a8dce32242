package mediarelay

import (
	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
)

// Transport says how RTP travels between the relay and a trunk's peers. With the
// zero value, each leg is offered what the other one offered.
type Transport struct {
	Latch Latch
	// NAT takes a peer's media to be at the IP address of its signalling,
	// whatever its SDP says.
	NAT  bool
	SRTP SRTP
	// Mux is for RTCP on the RTP port (RFC 5761), and Feedback for the AVPF
	// profiles (RFC 4585). Neither applies to media that is encrypted end to end.
	Mux, Feedback Preference
}

// SRTP says when a leg uses SRTP keyed in SDP (RFC 4568). The relay has its own
// keys on each leg, so such media is measured and reported on like any other.
type SRTP uint8

// The settings of [SRTP].
const (
	// SRTPFollow accepts SRTP, and offers it if the other side does.
	SRTPFollow SRTP = iota
	// SRTPOffer always offers it, but lets the peer decline (RFC 8643).
	SRTPOffer
	// SRTPRequire refuses plain RTP.
	SRTPRequire
	// SRTPRefuse uses only plain RTP.
	SRTPRefuse
)

var srtpNames = []string{SRTPFollow: "follow", SRTPOffer: "offer", SRTPRequire: "require", SRTPRefuse: "refuse"}

func (s SRTP) String() string { return setting.Name(s, srtpNames) }

// UnmarshalText reads "follow", "offer", "require" or "refuse", in any letter case.
func (s *SRTP) UnmarshalText(text []byte) error { return setting.Parse(s, srtpNames, text) }

// Preference says whether a leg uses an optional feature.
type Preference uint8

// The settings of [Preference].
const (
	PreferenceFollow Preference = iota // as the other side does
	PreferenceOffer                    // whenever the peer will
	PreferenceRefuse
)

var preferenceNames = []string{PreferenceFollow: "follow", PreferenceOffer: "offer", PreferenceRefuse: "refuse"}

func (p Preference) String() string { return setting.Name(p, preferenceNames) }

// UnmarshalText reads "follow", "offer" or "refuse", in any letter case.
func (p *Preference) UnmarshalText(text []byte) error { return setting.Parse(p, preferenceNames, text) }

func (p Preference) given(otherSide bool) bool {
	return p == PreferenceOffer || p == PreferenceFollow && otherSide
}

// Latch says how a peer's media address is learned from its packets.
type Latch uint8

// The settings of [Latch].
const (
	// LatchSignalled learns from packets that come from the IP address of the
	// peer's SDP or of its signalling, and sends to where they came from.
	LatchSignalled = Latch(forward.LatchSignalled)
	// LatchAsymmetric accepts the same, but always sends to the SDP's address.
	LatchAsymmetric = Latch(forward.LatchAsymmetric)
	// LatchAny learns from whoever sends first.
	LatchAny = Latch(forward.LatchAny)
	// LatchOff accepts only the SDP's address and port.
	LatchOff = Latch(forward.LatchOff)
)

var latchNames = []string{LatchSignalled: "signalled", LatchAsymmetric: "asymmetric", LatchAny: "any", LatchOff: "off"}

func (l Latch) String() string { return setting.Name(l, latchNames) }

// UnmarshalText reads "signalled", "asymmetric", "any" or "off", in any letter case.
func (l *Latch) UnmarshalText(text []byte) error { return setting.Parse(l, latchNames, text) }
