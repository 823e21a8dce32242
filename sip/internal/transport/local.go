package transport

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Listener is a local address that takes SIP.
type Listener struct {
	Protocol  Protocol
	Addr      netip.AddrPort // a wildcard covers its own IP version only; port 0 picks a free one
	Advertise netip.Addr     // if set, the address that peers are told instead
	Name      string         // if set, the host name that peers are told instead of any address
}

// covers reports whether local is the listener's address, or under its wildcard.
func (l Listener) covers(local netip.AddrPort) bool {
	own := l.Addr.Addr()
	return l.Addr.Port() == local.Port() && (own == local.Addr() || own.IsUnspecified() && own.Is4() == local.Addr().Is4())
}

func (l Listener) advertised() netip.AddrPort { return netip.AddrPortFrom(l.Advertise, l.Addr.Port()) }

// Listeners returns the listeners as bound, in the order of the configuration.
func (l *Layer) Listeners() []Listener {
	listeners := make([]Listener, len(l.sockets))
	for i, s := range l.sockets {
		listeners[i] = s.Listener
	}
	return listeners
}

// Carries reports whether f is that of a listener.
func (l *Layer) Carries(f Flow) bool { return l.socketOf(f) != nil }

func (l *Layer) socketOf(f Flow) *socket {
	for _, s := range l.sockets {
		if s.Protocol == f.Protocol && s.covers(f.Local) {
			return s
		}
	}
	return nil
}

// Flow returns a flow to a peer, from a listener of its protocol and IP version:
// the one at prefer if there is one, or else the one at the address that the
// system would send from, or else the first.
func (l *Layer) Flow(to Addr, prefer netip.Addr) (Flow, error) {
	return l.choose(l.sockets, to, prefer)
}

func (l *Layer) choose(sockets []*socket, to Addr, prefer netip.Addr) (Flow, error) {
	remote := unmap(to.AddrPort)
	var usable []*socket
	for _, s := range sockets {
		if own := s.Addr.Addr(); s.Protocol == to.Protocol && own.BitLen() == remote.Addr().BitLen() {
			if own == prefer && !own.IsUnspecified() {
				return outbound(s.Addr, to), nil
			}
			usable = append(usable, s)
		}
	}
	if len(usable) == 0 {
		return Flow{}, fmt.Errorf("no listener has the transport and IP version of %s", to)
	}
	if len(usable) == 1 && !usable[0].Addr.Addr().IsUnspecified() {
		return outbound(usable[0].Addr, to), nil
	}
	source := prefer
	if prefer.BitLen() != remote.Addr().BitLen() || !l.routes.isOwn(prefer) {
		var err error
		if source, err = l.routes.source(remote.Addr()); err != nil {
			return Flow{}, fmt.Errorf("no route to %s: %w", to, err)
		}
	}
	for _, s := range usable {
		if local := netip.AddrPortFrom(source, s.Addr.Port()); s.covers(local) {
			return outbound(local, to), nil
		}
	}
	return outbound(usable[0].Addr, to), nil
}

// FlowFrom returns a flow to a peer from the listener at local, which may be a
// wildcard. If no listener of the peer's protocol and IP version is there, or
// for the address under a wildcard, it chooses as [Layer.Flow] does.
func (l *Layer) FlowFrom(local netip.AddrPort, to Addr, prefer netip.Addr) (Flow, error) {
	s := l.socketOf(Flow{Protocol: to.Protocol, Local: local})
	switch {
	case s == nil || local.Addr().Is4() != unmap(to.AddrPort).Addr().Is4():
		return l.Flow(to, prefer)
	case local.Addr().IsUnspecified():
		return l.choose([]*socket{s}, to, prefer)
	}
	return outbound(local, to), nil
}

// advertised returns the address at which the peer of f can reach us.
func (l *Layer) advertised(f Flow) netip.AddrPort {
	if s := l.socketOf(f); s != nil && s.Advertise.IsValid() {
		return s.advertised()
	}
	return netip.AddrPortFrom(f.Local.Addr().WithZone(""), f.Local.Port())
}

// hostPort returns what the peer of f is told to reach us by.
func (l *Layer) hostPort(f Flow) (host string, port uint16) {
	if s := l.socketOf(f); s != nil && s.Name != "" {
		return s.Name, s.Addr.Port()
	}
	addr := l.advertised(f)
	return addr.Addr().String(), addr.Port()
}

// Via returns our Via value for a request sent on f.
func (l *Layer) Via(f Flow, branch string) string {
	host, port := l.hostPort(f)
	return "SIP/2.0/" + strings.ToUpper(f.Protocol.String()) + " " + net.JoinHostPort(host, strconv.Itoa(int(port))) + ";branch=" + branch + ";rport"
}

// URI returns our URI on f, for Contact, Record-Route and Path.
func (l *Layer) URI(f Flow) sipmsg.URI {
	uri := sipmsg.URI{Scheme: "sip"}
	uri.Host, uri.Port = l.hostPort(f)
	if f.Protocol != UDP {
		uri.Params = uri.Params.With("transport", f.Protocol.String())
	}
	return uri
}

// IsOwn reports whether uri leads to a listener, by its address or by the name that it advertises.
func (l *Layer) IsOwn(uri sipmsg.URI) bool {
	if addr, ok := uri.AddrPort(); ok {
		return l.IsLocal(addr)
	}
	return slices.ContainsFunc(l.sockets, func(s *socket) bool {
		// With no port, SRV records may have named any.
		return s.Name != "" && strings.EqualFold(s.Name, strings.TrimSuffix(uri.Host, ".")) && (uri.Port == 0 || uri.Port == s.Addr.Port())
	})
}

// IsLocal reports whether addr is that of a listener, as bound or advertised.
func (l *Layer) IsLocal(addr netip.AddrPort) bool {
	for _, s := range l.sockets {
		if addr == s.Addr || addr == s.advertised() || s.covers(addr) && l.routes.isOwn(addr.Addr()) {
			return true
		}
	}
	return false
}
