// Package target turns a trunk's targets into the addresses that a call should
// try, in order (RFC 2782, RFC 3263), and keeps track of which are up.
package target

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/message"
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

// FromURI returns where a request for uri goes (RFC 3263 §4). A sip: URI that
// names no transport uses fallback; a sips: URI always uses TLS.
func FromURI(uri message.URI, fallback transport.Protocol) (Target, error) {
	if uri.Host == "" {
		return Target{}, fmt.Errorf("a %s: URI names no host", uri.Scheme)
	}
	t := Target{Protocol: fallback, Host: uri.Host, Port: uri.Port}
	if maddr, _ := uri.Params.Get("maddr"); maddr != "" {
		t.Host = strings.Trim(maddr, "[]")
	}
	if name, ok := uri.Params.Get("transport"); ok {
		var err error
		if t.Protocol, err = transport.ParseProtocol(name); err != nil {
			return Target{}, err
		}
	}
	if uri.Scheme == "sips" {
		t.Protocol = transport.TLS
	}
	return t, nil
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
