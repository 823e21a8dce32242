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
	"net/netip"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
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
	ending   string // for lines that are added
	session  sdpline.Lines
	sections []sdpline.Lines // one for each of Media
}

// Parse reads what a relay needs from a session description, and passes over
// whatever else is wrong with it. It fails only if there is no media line, if
// an enabled UDP line has no connection address, or if the body has more than
// 16 media lines or 65,535 bytes.
func Parse(sdp []byte) (*Body, error) {
	if len(sdp) > maxBodyBytes {
		return nil, fmt.Errorf("%w: longer than %d bytes", ErrUnusable, maxBodyBytes)
	}
	lines := sdpline.Split(string(sdp))
	b := &Body{size: len(sdp), ending: lines.Ending()}
	b.session, b.sections = lines.Sections()
	if len(b.sections) == 0 {
		return nil, fmt.Errorf("%w: no media line", ErrUnusable)
	}
	if len(b.sections) > maxMediaLines {
		return nil, fmt.Errorf("%w: more than %d media lines", ErrUnusable, maxMediaLines)
	}

	description, err := describe(b.session, b.sections, b.size)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnusable, err)
	}
	for i, section := range description.MediaDescriptions {
		m, addressed := readMedia(description, section)
		if m.UDP && m.Port != 0 && !addressed {
			return nil, fmt.Errorf("%w: no connection address for media line %d", ErrUnusable, i+1)
		}
		b.Media = append(b.Media, m)
	}
	return b, nil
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

func readPort(text string) uint16 {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0
	}
	return uint16(port)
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
