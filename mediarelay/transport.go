package mediarelay

import (
	"net/netip"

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
	ICE           ICE
	DTLS          DTLS
	// DTLSPassive has the relay wait for the peer's handshake, where an offer leaves it the choice.
	DTLSPassive bool
	// NoSDES has keys in SDP neither offered nor accepted.
	NoSDES bool
	// MID gives a mid attribute (RFC 5888) to each line that is offered without one.
	MID bool
	// Mismatch is for this leg's answers.
	Mismatch Mismatch
	// MediaAddress, if valid, is the address that the peer's SDP gives for the relay.
	MediaAddress netip.Addr
	// Reports has the peer sent the reports that the far end does not send, even
	// if its policy's [sdpxr.Policy.Reports] says otherwise.
	Reports bool
}

// ICE says when the relay is an ICE-lite agent on a leg (RFC 8445 §2.5). Whatever
// the setting, a peer without ICE is served, and one peer's candidates never reach the other.
type ICE uint8

// The settings of [ICE].
const (
	ICEOff    ICE = iota
	ICELite       // offers it, and accepts it
	ICEFollow     // accepts it, and offers it if the other side does
)

var iceNames = []string{ICEOff: "off", ICELite: "lite", ICEFollow: "follow"}

func (i ICE) String() string { return setting.Name(i, iceNames) }

// UnmarshalText reads "off", "lite" or "follow", in any letter case.
func (i *ICE) UnmarshalText(text []byte) error { return setting.Parse(i, iceNames, text) }

// DTLS says when the relay itself shakes hands with a peer to agree on SRTP keys
// (RFC 5763). [SRTPDTLS] needs no setting here.
type DTLS uint8

// The settings of [DTLS].
const (
	// DTLSPass leaves a peer's handshake to the far end, unless that is on [SRTPDTLS].
	DTLSPass DTLS = iota
	// DTLSAccept answers a peer's fingerprint with the relay's.
	DTLSAccept
	// DTLSOffer also puts a fingerprint in each offer of SRTP, beside any keys. The answer chooses.
	DTLSOffer
)

var dtlsNames = []string{DTLSPass: "pass", DTLSAccept: "accept", DTLSOffer: "offer"}

func (d DTLS) String() string { return setting.Name(d, dtlsNames) }

// UnmarshalText reads "pass", "accept" or "offer", in any letter case.
func (d *DTLS) UnmarshalText(text []byte) error { return setting.Parse(d, dtlsNames, text) }

// SRTP says when a leg uses SRTP, keyed in SDP (RFC 4568) or by [DTLS]. The relay has
// its own keys on each leg, so such media is measured and reported on like any other.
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
	// SRTPDTLS refuses plain RTP, and offers only DTLS-SRTP, under a UDP/TLS profile.
	SRTPDTLS
)

var srtpNames = []string{SRTPFollow: "follow", SRTPOffer: "offer", SRTPRequire: "require", SRTPRefuse: "refuse", SRTPDTLS: "dtls"}

func (s SRTP) String() string { return setting.Name(s, srtpNames) }

// UnmarshalText reads "follow", "offer", "require", "refuse" or "dtls", in any letter case.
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
	// LatchNAT is like LatchSignalled. But while the SDP's address is private and
	// nothing has come from either address, it learns from a short run of RTP from any.
	LatchNAT = Latch(forward.LatchNAT)
	// LatchHandover is like LatchAny, and also moves to any new source as soon as the old one pauses.
	LatchHandover = Latch(forward.LatchHandover)
)

var latchNames = []string{LatchSignalled: "signalled", LatchAsymmetric: "asymmetric", LatchAny: "any", LatchOff: "off", LatchNAT: "nat", LatchHandover: "handover"}

func (l Latch) String() string { return setting.Name(l, latchNames) }

// UnmarshalText reads "signalled", "asymmetric", "any", "off", "nat" or "handover", in any letter case.
func (l *Latch) UnmarshalText(text []byte) error { return setting.Parse(l, latchNames, text) }
