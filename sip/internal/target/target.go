// Package target turns a trunk's targets into the addresses that a call should
// try, in order (RFC 2782, RFC 3263), and keeps track of which are up.
package target

import (
	"cmp"
	"net/netip"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Target is a place to send calls.
type Target struct {
	Protocol transport.Protocol
	Host     string // a name, or an IP address without brackets
	Port     uint16 // if 0, a name is looked up by SRV
	Priority uint16 // the lowest is tried first
	Weight   uint16 // its share of calls among targets of one priority
}

// Addr returns the target's address, if it needs no look-up.
func (t Target) Addr() (transport.Addr, bool) {
	ip, err := netip.ParseAddr(t.Host)
	if err != nil {
		return transport.Addr{}, false
	}
	return transport.Addr{Protocol: t.Protocol, AddrPort: netip.AddrPortFrom(ip.Unmap(), t.port())}, true
}

func (t Target) port() uint16 { return cmp.Or(t.Port, t.Protocol.DefaultPort()) }

func (t Target) samePlace(other Target) bool {
	return t.Protocol == other.Protocol && t.Host == other.Host && t.Port == other.Port
}
