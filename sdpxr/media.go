package sdpxr

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/enum"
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
	// Addr is where the peer receives. It is invalid on a disabled line or if
	// the SDP has a host name, and unspecified (0.0.0.0) for RFC 2543 hold.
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

// readMediaLine reads the value of an m= line.
func readMediaLine(value string) Media {
	var m Media
	fields := strings.Fields(strings.ToLower(value))
	if len(fields) > 0 {
		m.Kind = fields[0]
	}
	if len(fields) < 3 {
		return m
	}
	port, _, _ := strings.Cut(fields[1], "/")
	m.Port = readPort(port)
	proto := fields[2]
	m.UDP = strings.HasPrefix(proto, "udp") || strings.HasPrefix(proto, "rtp/") || proto == "dtls/sctp"
	m.UDP = m.UDP && !strings.Contains(proto, "tcp")
	m.RTP = m.UDP && strings.Contains(proto, "rtp/")
	m.DTLS, m.Feedback = strings.Contains(proto, "tls"), strings.HasSuffix(proto, "avpf")
	m.Encrypted = m.DTLS || strings.Contains(proto, "savp")
	if m.carriesRTP() {
		m.Formats = listedFormats(fields[3:])
	}
	return m
}

func readPort(text string) uint16 {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0
	}
	return uint16(port)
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

func (d Direction) String() string { return enum.Name(d, directionNames) }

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

// bandwidths are the values of b=AS, b=RS and b=RR, in bits a second.
type bandwidths struct {
	session            int
	senders, receivers *int
}

// rtcp applies the defaults of RFC 3556 §3.
func (b bandwidths) rtcp() Bandwidth {
	total := cmp.Or(b.session, assumedBandwidth) / 20
	switch {
	case b.senders == nil && b.receivers == nil:
		return Bandwidth{total / 4, total - total/4}
	case b.senders == nil:
		return Bandwidth{max(total-*b.receivers, 0), *b.receivers}
	case b.receivers == nil:
		return Bandwidth{*b.senders, max(total-*b.senders, 0)}
	}
	return Bandwidth{*b.senders, *b.receivers}
}
