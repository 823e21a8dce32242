package sipmsg

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

var errURI = errors.New("malformed URI")

// URI is a URI whose parts keep their text, escapes included. A tel: URI has
// only User and Params; any other scheme but sip and sips is all in User.
type URI struct {
	Scheme  string // in lower case
	User    string // with the password, if there is one
	Host    string // without brackets
	Port    uint16 // 0 if not given
	Params  Params
	Headers string // what follows "?"
}

// ParseURI reads an absolute URI.
func ParseURI(text string) (URI, error) {
	scheme, rest, _ := strings.Cut(text, ":")
	if !madeOf(scheme, "+-.") || !isWord(rest) || strings.ContainsAny(rest, `<>"`) {
		return URI{}, errURI
	}
	u := URI{Scheme: strings.ToLower(scheme)}
	switch u.Scheme {
	case "sip", "sips":
		// The user part may hold ";" and "?", so it comes off first.
		if user, after, ok := strings.Cut(rest, "@"); ok {
			u.User, rest = user, after
		}
		rest, u.Headers, _ = strings.Cut(rest, "?")
		rest, u.Params = SplitParams(rest)
		var ok bool
		if u.Host, u.Port, ok = parseHostPort(rest); !ok {
			return URI{}, errURI
		}
	case "tel":
		if u.User, u.Params = SplitParams(rest); u.User == "" {
			return URI{}, errURI
		}
	default:
		u.User = rest
	}
	return u, nil
}

// parseHostPort reads a hostport. sipgo would split it but check neither half.
func parseHostPort(text string) (host string, port uint16, ok bool) {
	host = text
	if i := strings.LastIndexByte(text, ':'); i > strings.LastIndexByte(text, ']') {
		number, err := strconv.ParseUint(text[i+1:], 10, 16)
		if err != nil {
			return "", 0, false
		}
		host, port = text[:i], uint16(number)
	}
	if inner, bracketed := strings.CutPrefix(host, "["); bracketed {
		host, closed := strings.CutSuffix(inner, "]")
		addr, err := netip.ParseAddr(host)
		return host, port, closed && err == nil && addr.Is6() && addr.Zone() == ""
	}
	return host, port, madeOf(host, "-._")
}

// String returns u as text.
func (u URI) String() string {
	const usualLength = 96
	text := append(append(append(make([]byte, 0, usualLength), u.Scheme...), ':'), u.User...)
	if u.User != "" && u.Host != "" {
		text = append(text, '@')
	}
	if strings.Contains(u.Host, ":") {
		text = append(append(append(text, '['), u.Host...), ']')
	} else {
		text = append(text, u.Host...)
	}
	if u.Port != 0 {
		text = strconv.AppendUint(append(text, ':'), uint64(u.Port), 10)
	}
	text = append(text, u.Params...)
	if u.Headers != "" {
		text = append(append(text, '?'), u.Headers...)
	}
	return string(text)
}

// AddrPort returns the host and port if the host is an IP address. A missing
// port is 5061 for TLS, and otherwise 5060.
func (u URI) AddrPort() (netip.AddrPort, bool) {
	addr, err := netip.ParseAddr(u.Host)
	if err != nil {
		return netip.AddrPort{}, false
	}
	port := u.Port
	if port == 0 {
		port = uint16(sip.DefaultUdpPort)
		if transport, _ := u.Params.Get("transport"); u.Scheme == "sips" || strings.EqualFold(transport, "tls") {
			port = uint16(sip.DefaultTlsPort)
		}
	}
	return netip.AddrPortFrom(addr.Unmap(), port), true
}

// TelAsSIP turns a tel: URI into a SIP one that lacks only its host (RFC 3261 §19.1.6). Any other stays as it is.
func (u URI) TelAsSIP() URI {
	if u.Scheme != "tel" {
		return u
	}
	return URI{Scheme: "sip", User: u.User + string(u.Params), Params: ";user=phone"}
}
