package sipmsg

import (
	"net/netip"
	"strconv"
	"strings"
)

// BranchCookie starts every RFC 3261 branch (§8.1.1.7).
const BranchCookie = "z9hG4bK"

// Via is one value of the Via header.
type Via struct {
	Host   string // without brackets
	Port   uint16 // 0 if not given
	Params Params
}

// parseVia reads a via-parm, which may have spaces around "/", ":", ";" and "=".
// It leaves the parameters unchecked.
func parseVia(value string) (v Via, ok bool) {
	head, params := SplitParams(value)
	protocol, head, _ := strings.Cut(head, "/")
	release, head, _ := strings.Cut(head, "/")
	transport, sentBy := cutSpace(trim(head))
	if !isToken(trim(protocol)) || !isToken(trim(release)) || !isToken(transport) {
		return Via{}, false
	}
	if i := strings.LastIndexByte(sentBy, ':'); i >= 0 && !isWord(sentBy) {
		sentBy = trim(sentBy[:i]) + ":" + trim(sentBy[i+1:])
	}
	host, port, ok := parseHostPort(sentBy)
	if !ok {
		return Via{}, false
	}
	return Via{Host: host, Port: port, Params: params}, true
}

// MarkSource records in the top Via of a request where it came from: received
// (RFC 3261 §18.2.1) and, if asked for, rport (RFC 3581). It overwrites values
// that the sender put there.
func (m *Message) MarkSource(source netip.AddrPort) {
	via, addr := m.Via(), source.Addr().WithZone("")
	rport := via.Params.Has("rport")
	if host, _ := netip.ParseAddr(via.Host); host == addr && !rport && !via.Params.Has("received") {
		return
	}
	head, params := SplitParams(m.Pop("Via"))
	params = params.With("received", addr.String())
	if rport {
		params = params.With("rport", strconv.Itoa(int(source.Port())))
	}
	m.Push("Via", head+string(params))
}
