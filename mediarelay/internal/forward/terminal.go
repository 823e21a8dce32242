package forward

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// ErrNoKeys is what a Cipher returns until its handshake is over.
var ErrNoKeys = errors.New("no SRTP keys have been agreed yet")

// A Terminal takes the STUN, and perhaps the DTLS, that a peer means for the relay
// itself. It must not be changed once it is in a Peer. Components count from 0 for
// the RTP port.
type Terminal struct {
	// Receive is called as a Handler is. It reports whether the datagram was the peer's and
	// of use, and may not keep it. STUN that was not is treated as on any other leg.
	Receive func(Arrival) bool
	// DTLS is true if handshakes end at the relay.
	DTLS bool
	// Checked holds, by component, more sources whose media is accepted.
	Checked [2][]netip.AddrPort
}

// Arrival is a datagram for a Terminal.
type Arrival struct {
	Datagram  []byte
	Source    netip.AddrPort
	Component int
	// DTLS is false for STUN. Admitted is true for DTLS from where media would be accepted.
	DTLS, Admitted bool
}

func (t *Terminal) checked(c channel, from netip.AddrPort) bool {
	return t != nil && slices.Contains(t.Checked[c], from)
}

// terminate gives a datagram to the peer's Terminal if it is for that, and reports
// whether it has been dealt with. The caller holds loop.mu.
func (g *leg) terminate(c channel, d *datagram) (done bool) {
	if len(d.bytes) == 0 || d.bytes[0] >= 128 { // RTP or RTCP (RFC 7983 §7)
		return false
	}
	l := g.link
	t, arrival := g.screenForTerminal(c, d)
	if t == nil {
		return false
	}
	// A stranger must not use up the allowance of the peer, which hangs up if its checks go unanswered.
	allowance := &g.terminalLimiter
	if arrival.Admitted || t.checked(c, d.from) {
		allowance = &g.mediaLimiter
	}
	if !allowance.allows(l.forwarder.mediaLimit, 1, d.at) {
		l.forwarder.metrics.rateLimit.Inc()
		return true
	}
	defer l.survive()
	switch {
	case t.Receive(arrival):
		l.mu.Lock()
		l.hear(d.at)
		l.mu.Unlock()
	case !arrival.DTLS:
		return false
	case arrival.Admitted: // such as the close_notify of a connection that has been let go
		l.forwarder.metrics.keepAlive.Inc()
	default:
		l.forwarder.metrics.stranger.Inc()
	}
	return true
}

// screenForTerminal returns nil if the datagram is not for a Terminal.
func (g *leg) screenForTerminal(c channel, d *datagram) (*Terminal, Arrival) {
	g.link.mu.Lock()
	defer g.link.mu.Unlock()
	t, kind := g.peer.Terminal, packet.Classify(d.bytes)
	if t == nil || kind != packet.STUN && (kind != packet.DTLS || !t.DTLS) {
		return nil, Arrival{}
	}
	// A DTLS server behind a NAT shows where it is by STUN (RFC 5763 §6.7.2).
	admitted := t.DTLS && g.admit(&g.latches[c], c, d.from, hint, d.at)
	return t, Arrival{d.bytes, d.from, int(c), kind == packet.DTLS, admitted}
}

// Send sends a datagram of our own to a side from the port of a component, and reports
// whether it left. It goes where media does, unless the address is valid.
func (l *Link) Send(side packet.Side, component int, to netip.AddrPort, datagram []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return false
	}
	g, c := &l.legs[side], channel(component)
	if !to.IsValid() {
		return g.send(g.route(c), datagram)
	}
	return g.send(route{c, to, !maySend(g.local.Addr(), to, g.peer.Signalling)}, datagram)
}

// LastMedia returns when a side's source last sent RTP or RTCP. What the kernel
// relays shows after Collect.
func (l *Link) LastMedia(side packet.Side) time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	k := &l.legs[side].latches
	return origin.Add(max(k[rtpChannel].heard, k[rtcpChannel].heard))
}
