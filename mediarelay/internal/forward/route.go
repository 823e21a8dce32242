package forward

import "net/netip"

// A route is a way to a peer.
type route struct {
	channel channel
	to      netip.AddrPort // invalid if there is nowhere to send
	// forbidden is true if to is an address that media must never be sent to.
	forbidden bool
}

// route returns where a channel's datagrams for this peer go. The caller holds link.mu.
func (g *leg) route(c channel) route {
	k, to := &g.latches[c], g.peer.addresses()[c]
	if to.Addr().IsUnspecified() {
		return route{} // on hold (RFC 3264 §8.4)
	}
	rtp := &g.latches[rtpChannel]
	switch media := rtp.mediaSource(); {
	case g.peer.Latch == LatchAsymmetric:
	case k.source.IsValid():
		to = k.source
	case media.IsValid() && media.Addr() != rtp.signalled.Addr():
		// RTP has shown the peer to be behind a NAT, and it has sent no RTCP.
		to = netip.AddrPortFrom(media.Addr(), media.Port()+1)
	}
	return route{c, to, !maySend(g.local.Addr(), to, g.peer.Signalling)}
}

func (g *leg) rtcpRoute() route {
	if g.peer.Mux {
		return g.route(rtpChannel)
	}
	return g.route(rtcpChannel)
}

// send reports whether the datagram left, and counts it if not. The caller
// holds link.mu or loop.mu, either of which keeps the sockets open.
func (g *leg) send(r route, datagram []byte) bool {
	f := g.link.forwarder
	switch {
	case !r.to.IsValid():
		f.metrics.noDestination.Inc()
	case r.forbidden:
		f.metrics.forbidden.Inc()
	case g.loops(r.to): // asked each time, for a port can become ours later
		f.metrics.loop.Inc()
	case g.sockets[r.channel].send(datagram, r.to) != nil:
		f.metrics.sendFailed.Inc()
	default:
		return true
	}
	return false
}

// maySend reports whether a peer may have media sent from local to an address.
// The system refuses a subnet's broadcast address, as SO_BROADCAST is not set.
func maySend(local netip.Addr, to netip.AddrPort, signalling netip.Addr) bool {
	addr := to.Addr()
	if to.Port() == 0 || addr.Is4() != local.Is4() {
		return false
	}
	if local.IsLoopback() {
		return addr.IsLoopback() && (signalling.IsLoopback() || !signalling.IsValid())
	}
	return addr.IsGlobalUnicast()
}
