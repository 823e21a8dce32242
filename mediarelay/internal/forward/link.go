package forward

import (
	"cmp"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// A Link relays one media line between two sides.
//
// Collect, Flush and Close wait for Handler calls, so they must not be called from one,
// nor while holding a lock that a Handler takes. The other methods never wait
// for a Handler, and may be called from anywhere.
type Link struct {
	// mu guards heard and closed, and the legs' peers and latches. It is taken
	// after loop.mu, and never held during a Handler call.
	mu     sync.Mutex
	heard  instant
	closed bool // written under loop.mu too
	// panicked is guarded by loop.mu alone.
	panicked bool
	// usedShortcut is true once the kernel has been given either leg's RTP to forward.
	usedShortcut atomic.Bool

	handler   Handler
	forwarder *forwarder
	loop      *loop
	call      string
	onLatch   func()
	onRefusal func()
	legs      [2]leg
}

// Port returns the local RTP port for a side. It is even; RTCP is on the next.
func (l *Link) Port(side packet.Side) uint16 { return l.legs[side].local.Port() }

// Configure says what is now known of a side. Its source is learned again only
// if the SDP's address or port has changed.
func (l *Link) Configure(side packet.Side, p Peer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	l.legs[side].configure(p)
	l.updateShortcuts()
}

// Source returns where a side's RTP comes from. It is invalid until latched.
func (l *Link) Source(side packet.Side) netip.AddrPort {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.legs[side].latches[rtpChannel].mediaSource()
}

// LastHeard returns when either side last sent anything, keep-alives included,
// or the zero time. What the kernel relays shows after Collect.
func (l *Link) LastHeard() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.heard == 0 {
		return time.Time{}
	}
	return origin.Add(l.heard)
}

// SendRTCP sends a datagram of our own to a side, and reports whether it left.
func (l *Link) SendRTCP(to packet.Side, datagram []byte) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return false
	}
	out := &l.legs[to]
	return out.send(out.rtcpRoute(), datagram)
}

// RTCPPath returns our end of a side's RTCP, where that comes from as far as is
// known, and where ours goes.
func (l *Link) RTCPPath(side packet.Side) (local, source, destination netip.AddrPort) {
	l.mu.Lock()
	defer l.mu.Unlock()
	g := &l.legs[side]
	c := rtcpChannel
	if g.peer.Mux {
		c = rtpChannel
	}
	k := &g.latches[c]
	return netip.AddrPortFrom(g.local.Addr(), g.local.Port()+uint16(c)), cmp.Or(k.source, k.signalled), g.route(c).to
}

// Collect returns once all that had been forwarded has been given to the Handler.
func (l *Link) Collect() {
	l.loop.mu.Lock()
	defer l.loop.unlock()
	if !l.closed {
		l.loop.collect(l)
	}
}

// Flush returns once all that had arrived has been given to the Handler.
func (l *Link) Flush() {
	l.loop.mu.Lock()
	defer l.loop.unlock()
	if !l.closed {
		l.loop.flush(l)
	}
}

// Close frees the ports. No Handler call is made after it returns.
func (l *Link) Close() {
	l.loop.mu.Lock()
	l.mu.Lock()
	if !l.closed {
		l.closed = true
		l.loop.remove(l)
		l.release()
	}
	l.mu.Unlock()
	l.loop.mu.Unlock()
	l.forwarder.forget(l)
}

func (l *Link) release() {
	for side := range l.legs {
		l.legs[side].close()
	}
}

// hear notes an arrival. The caller holds l.mu.
func (l *Link) hear(at instant) { l.heard = max(l.heard, at) }
