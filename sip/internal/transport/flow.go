package transport

import (
	"cmp"
	"net/netip"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Protocol is a transport protocol for SIP.
type Protocol uint8

// The protocols.
const (
	UDP Protocol = iota
	TCP
	TLS
)

var protocolNames = [...]string{UDP: "udp", TCP: "tcp", TLS: "tls"}

func (p Protocol) String() string { return setting.Name(p, protocolNames[:]) }

// UnmarshalText reads "udp", "tcp" or "tls", in any letter case.
func (p *Protocol) UnmarshalText(text []byte) error { return setting.Parse(p, protocolNames[:], text) }

// Reliable reports whether p makes retransmission needless.
func (p Protocol) Reliable() bool { return p != UDP }

// DefaultPort returns the port that applies when none is given.
func (p Protocol) DefaultPort() uint16 {
	if p == TLS {
		return 5061
	}
	return 5060
}

// Addr is where a peer listens.
type Addr struct {
	Protocol Protocol
	AddrPort netip.AddrPort
	Name     string // its DNS name, which a TLS certificate must have; if empty, its IP address
}

func (a Addr) String() string { return a.Protocol.String() + "://" + a.AddrPort.String() }

// Flow is a path between one of our listeners and a peer. It is plain data, and
// outlives any connection that carries it.
type Flow struct {
	Protocol Protocol
	Local    netip.AddrPort // the listener; never a wildcard
	Remote   netip.AddrPort
	Name     string // that the peer's certificate must have, when we open the connection
	Redial   Addr   // where to connect once the connection to Remote is gone; if zero, Remote
}

// Reply returns the flow for responses to req, which came in on f (RFC 3261
// §18.2.2, RFC 3581). They only ever go to the IP address that req came from:
// honouring maddr would let a sender aim them at anyone.
func (f Flow) Reply(req *sipmsg.Message) Flow {
	via := req.Via()
	sentBy := netip.AddrPortFrom(f.Remote.Addr(), cmp.Or(via.Port, f.Protocol.DefaultPort()))
	switch {
	case f.Protocol.Reliable():
		f.Redial = Addr{f.Protocol, sentBy, cmp.Or(f.Name, via.Host)}
	case !via.Params.Has("rport"):
		f.Remote = sentBy
	}
	return f
}

// outbound returns the flow from local to a peer's listener. Over TLS it always
// has a name, so it never shares a connection that the peer opened, and that we
// have not verified as that name's.
func outbound(local netip.AddrPort, to Addr) Flow {
	f := Flow{Protocol: to.Protocol, Local: local, Remote: unmap(to.AddrPort)}
	if to.Protocol == TLS {
		f.Name = cmp.Or(to.Name, f.Remote.Addr().String())
	}
	return f
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
