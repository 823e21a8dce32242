package sdpxr

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/pion/sdp/v3"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// Media is one media line, with what it inherits from the session level.
type Media struct {
	// Kind is "audio", "video", "image" and so on, in lower case.
	Kind string
	// Port is 0 if the line is disabled or its port cannot be read.
	Port uint16
	// UDP is true if the transport runs over UDP, and so can be relayed.
	UDP bool
	// RTP is true for RTP over UDP.
	RTP bool
	// Encrypted is true for the SAVP, SAVPF and DTLS profiles.
	Encrypted bool
	// DTLS and Feedback are true for the DTLS and the AVPF profiles.
	DTLS, Feedback bool
	// Crypto holds the value of each crypto attribute (RFC 4568), keys included.
	Crypto []string
	// OffersKeys is true if the line has a crypto, fingerprint or zrtp-hash
	// attribute. On a plain profile, media may then turn out to be encrypted.
	OffersKeys bool
	// ICE is nil if the line has no ICE credentials, and Handshake if it has no fingerprint.
	ICE       *ICE
	Handshake *Handshake
	// MID is the value of the mid attribute, and Bundled is true if a BUNDLE group lists it (RFC 9143).
	MID     string
	Bundled bool
	// Addr is where the peer receives. It is invalid on a disabled line, if the SDP has
	// a host name or if ICE has no candidate yet, and unspecified (0.0.0.0) for RFC 2543 hold.
	Addr netip.AddrPort
	// RTCP is where it receives RTCP that is not multiplexed (RFC 3605).
	RTCP netip.AddrPort
	// Mux is true if the line has the rtcp-mux attribute.
	Mux bool
	// Direction counts an unspecified address as not receiving.
	Direction Direction
	// Formats holds the line's rtpmap attributes, and the static payload types
	// that it lists without one. See [StaticFormat] for those it leaves out.
	Formats       []Format
	RTCPBandwidth Bandwidth
	XR            Attribute
	// CNAME is from the line's first ssrc attribute that has one (RFC 5576 §6.1). It
	// is empty if that holds an IP address, which [Body.Rewrite] would not pass on.
	CNAME string
}

func (m Media) carriesRTP() bool { return m.RTP && m.Port != 0 }

// readMedia reads one media section, and reports whether it has a connection address.
func readMedia(session *sdp.SessionDescription, section *sdp.MediaDescription) (m Media, addressed bool) {
	m = readMediaName(section.MediaName)
	m.readInheritable(session.Attributes)
	m.readInheritable(section.Attributes)
	m.readAssociation(session.Attributes, section.Attributes)
	connection := cmp.Or(section.ConnectionInformation, session.ConnectionInformation)
	if connection == nil {
		return m, false
	}
	addr := literal(connection.Address.Address)
	if addr.IsUnspecified() && m.usesICE() {
		addr = netip.Addr{}
	}
	m.Addr = addrPort(addr, m.Port)
	if m.usesICE() && m.Addr.IsValid() {
		m.ICE.Mismatch = !listsCandidate(section.Attributes, m.Addr)
	}
	if addr.IsUnspecified() { // RFC 3264 §8.4
		m.Direction = m.Direction.withoutReceiving()
	}
	if m.carriesRTP() {
		m.readRTP(section)
		m.RTCPBandwidth = rtcpBandwidth(slices.Concat(session.Bandwidth, section.Bandwidth))
		m.XR = readXR(section.Attributes)
		if !m.XR.Present { // RFC 3611 §5.1
			m.XR = readXR(session.Attributes)
		}
	}
	return m, true
}

func readMediaName(name sdp.MediaName) Media {
	m := Media{Kind: name.Media, Port: uint16(name.Port.Value)}
	proto := strings.Join(name.Protos, "/")
	m.UDP = strings.HasPrefix(proto, "udp") || strings.HasPrefix(proto, "rtp/") || proto == "dtls/sctp"
	m.UDP = m.UDP && !strings.Contains(proto, "tcp")
	m.RTP = m.UDP && strings.Contains(proto, "rtp/")
	m.DTLS, m.Feedback = strings.Contains(proto, "tls"), strings.HasSuffix(proto, "avpf")
	m.Encrypted = m.DTLS || strings.Contains(proto, "savp")
	return m
}

// readInheritable reads the attributes that count at session level too.
func (m *Media) readInheritable(attributes []sdp.Attribute) {
	for _, a := range attributes {
		if i := slices.Index(directionNames, a.Key); i >= 0 {
			m.Direction = Direction(i)
		}
		m.OffersKeys = m.OffersKeys || a.Key == "crypto" || a.Key == "fingerprint" || a.Key == "zrtp-hash"
	}
}

// readRTP reads what only an RTP section can say. m.Addr must be set.
func (m *Media) readRTP(section *sdp.MediaDescription) {
	m.Formats = listedFormats(section.MediaName.Formats)
	var rtcp string
	for _, a := range section.Attributes {
		switch a.Key {
		case "rtcp":
			rtcp = a.Value
		case sdp.AttrKeyRTCPMux:
			m.Mux = true
		case "crypto":
			m.Crypto = append(m.Crypto, a.Value)
		case sdp.AttrKeySSRC:
			if _, name, found := strings.Cut(a.Value, " cname:"); found && m.CNAME == "" && !cnameHost.MatchString(a.Value) {
				m.CNAME = name
			}
		case "rtpmap":
			if f, ok := readRTPMap(a.Value); ok {
				m.Formats = withFormat(m.Formats, f)
			}
		}
	}
	addr := m.Addr.Addr()
	port, host := readRTCP(rtcp)
	if port == 0 {
		port = m.Port + 1
	} else if host != "" && !literal(host).IsUnspecified() && !addr.IsUnspecified() {
		addr = literal(host)
	}
	m.RTCP = addrPort(addr, port)
}

// Direction is the way that media flows, as seen by the SDP's writer.
type Direction uint8

// The directions of RFC 3264 §5.1.
const (
	SendRecv Direction = iota
	SendOnly
	RecvOnly
	Inactive
)

var directionNames = []string{"sendrecv", "sendonly", "recvonly", "inactive"}

func (d Direction) String() string { return setting.Name(d, directionNames) }

// Sends reports whether the SDP's writer may send media.
func (d Direction) Sends() bool { return d == SendRecv || d == SendOnly }

// Receives reports whether the SDP's writer wants to be sent media.
func (d Direction) Receives() bool { return d == SendRecv || d == RecvOnly }

func (d Direction) withoutReceiving() Direction {
	if d.Sends() {
		return SendOnly
	}
	return Inactive
}

// Bandwidth is what RTCP may use, in bits a second (RFC 3556). If both shares
// are 0, no RTCP is to be sent.
type Bandwidth struct {
	Senders, Receivers int
}

// assumedBandwidth is that of G.711 with its headers, for SDP that states none.
const assumedBandwidth = 80_000

// rtcpBandwidth applies the defaults of RFC 3556 §3. Of two lines of one type, the later counts.
func rtcpBandwidth(lines []sdp.Bandwidth) Bandwidth {
	const unstated = -1
	session, senders, receivers := 0, unstated, unstated
	for _, b := range lines {
		switch b.Type {
		case "AS":
			session = int(min(b.Bandwidth*1000, math.MaxInt32))
		case "RS":
			senders = int(b.Bandwidth)
		case "RR":
			receivers = int(b.Bandwidth)
		}
	}
	total := cmp.Or(session, assumedBandwidth) / 20
	switch {
	case senders == unstated && receivers == unstated:
		return Bandwidth{total / 4, total - total/4}
	case senders == unstated:
		return Bandwidth{max(total-receivers, 0), receivers}
	case receivers == unstated:
		return Bandwidth{senders, max(total-senders, 0)}
	}
	return Bandwidth{senders, receivers}
}
