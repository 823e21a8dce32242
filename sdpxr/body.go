// Package sdpxr negotiates RTCP extended reports (RFC 3611 §5) between two
// peers on behalf of a relay, and edits their SDP in place.
//
// [Parse] reads a body. For each of its media lines, [Negotiate] and
// [Offer.Answer] apply the [Policy] of each peer's trunk, giving the attribute
// to pass on and the [Terms] of each peer. [Body.Rewrite] then makes the body
// for the other peer, keeping every byte that the relay need not change.
package sdpxr

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

const (
	// maxBodyBytes is as much as a SIP message over UDP can hold.
	maxBodyBytes = 65535
	// maxMediaLines bounds the ports that one call can take from a relay.
	maxMediaLines = 16
)

// ErrUnusable is wrapped by every error of [Parse].
var ErrUnusable = errors.New("unusable SDP")

// Body is a session description.
type Body struct {
	Media []Media

	size     int
	session  []line
	sections [][]line // one for each of Media, starting with its m= line
}

// Parse reads what a relay needs from a session description, and passes over
// whatever else is wrong with it. It fails only if there is no media line, if
// an enabled UDP line has no connection address, or if the body has more than
// 16 media lines or 65,535 bytes.
func Parse(sdp []byte) (*Body, error) {
	if len(sdp) > maxBodyBytes {
		return nil, fmt.Errorf("%w: longer than %d bytes", ErrUnusable, maxBodyBytes)
	}
	b := &Body{size: len(sdp), session: splitLines(string(sdp))}
	for i, l := range slices.Backward(b.session) {
		if l.kind() == 'm' {
			b.session, b.sections = b.session[:i], append(b.sections, b.session[i:])
		}
	}
	slices.Reverse(b.sections)
	if len(b.sections) == 0 {
		return nil, fmt.Errorf("%w: no media line", ErrUnusable)
	}
	if len(b.sections) > maxMediaLines {
		return nil, fmt.Errorf("%w: more than %d media lines", ErrUnusable, maxMediaLines)
	}

	session := readLevel(b.session, level{})
	for i, lines := range b.sections {
		m, lv := readMediaLine(lines[0].value()), readLevel(lines, session)
		if m.UDP && m.Port != 0 && lv.host == "" {
			return nil, fmt.Errorf("%w: no connection address for media line %d", ErrUnusable, i+1)
		}
		b.Media = append(b.Media, lv.complete(m))
	}
	return b, nil
}

// level is what the lines of the session, or of one media section, say.
type level struct {
	host       string
	direction  Direction
	offersKeys bool
	bandwidths bandwidths
	xr         Attribute

	// These are not inherited.
	mux     bool
	rtcp    string
	cname   string
	rtpmaps []string
	crypto  []string
}

func readLevel(lines []line, above level) level {
	lv := level{direction: above.direction, offersKeys: above.offersKeys, bandwidths: above.bandwidths}
	for _, l := range lines {
		switch l.kind() {
		case 'c':
			if lv.host == "" {
				lv.host = readHost(l.value())
			}
		case 'b':
			lv.readBandwidth(l.pair())
		case 'a':
			lv.readAttribute(l.pair())
		}
	}
	if lv.host == "" {
		lv.host = above.host
	}
	if !lv.xr.Present { // RFC 3611 §5.1
		lv.xr = above.xr
	}
	return lv
}

func (lv *level) readBandwidth(name, value string) {
	n, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		return
	}
	switch name {
	case "as":
		lv.bandwidths.session = int(min(n*1000, math.MaxInt32))
	case "rs":
		lv.bandwidths.senders = new(int(n))
	case "rr":
		lv.bandwidths.receivers = new(int(n))
	}
}

func (lv *level) readAttribute(name, value string) {
	switch name {
	case "rtcp-xr":
		lv.xr.read(value)
	case "rtcp":
		lv.rtcp = value
	case "rtcp-mux":
		lv.mux = true
	case "ssrc":
		if _, name, found := strings.Cut(value, " cname:"); found && lv.cname == "" && !cnameHost.MatchString(value) {
			lv.cname = name
		}
	case "rtpmap":
		lv.rtpmaps = append(lv.rtpmaps, value)
	case "crypto":
		lv.crypto, lv.offersKeys = append(lv.crypto, value), true
	case "fingerprint", "zrtp-hash":
		lv.offersKeys = true
	default:
		if i := slices.Index(directionNames, name); i >= 0 {
			lv.direction = Direction(i)
		}
	}
}

// complete adds to m, which holds what its m= line says.
func (lv *level) complete(m Media) Media {
	addr := literal(lv.host)
	m.Direction, m.OffersKeys = lv.direction, lv.offersKeys
	if addr.IsUnspecified() { // RFC 3264 §8.4
		m.Direction = m.Direction.withoutReceiving()
	}
	m.Addr = addrPort(addr, m.Port)
	if !m.carriesRTP() {
		return m
	}
	m.Mux, m.Crypto, m.XR, m.RTCPBandwidth = lv.mux, lv.crypto, lv.xr, lv.bandwidths.rtcp()
	m.CNAME = lv.cname

	port, host := readRTCP(lv.rtcp)
	if port == 0 {
		port = m.Port + 1
	} else if host != "" && !literal(host).IsUnspecified() && !addr.IsUnspecified() {
		addr = literal(host)
	}
	m.RTCP = addrPort(addr, port)

	for _, value := range lv.rtpmaps {
		if f, ok := readRTPMap(value); ok {
			m.Formats = withFormat(m.Formats, f)
		}
	}
	return m
}

// readHost returns the address in a value such as "IN IP4 233.252.0.1/127", or "".
func readHost(value string) string {
	fields := strings.Fields(value)
	if len(fields) < 3 {
		return ""
	}
	host, _, _ := strings.Cut(fields[2], "/")
	return strings.Trim(host, "[]")
}

// readRTCP reads a value such as "4001" or "4001 IN IP4 192.0.2.1" (RFC 3605 §2.1).
func readRTCP(value string) (port uint16, host string) {
	number, connection, _ := strings.Cut(value, " ")
	return readPort(number), readHost(connection)
}

// literal returns host as an IP address, which is invalid if host is a name.
func literal(host string) netip.Addr {
	addr, _ := netip.ParseAddr(host)
	return addr.WithZone("").Unmap()
}

func addrPort(addr netip.Addr, port uint16) netip.AddrPort {
	if !addr.IsValid() || port == 0 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(addr, port)
}
