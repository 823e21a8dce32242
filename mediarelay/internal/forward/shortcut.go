package forward

import "net/netip"

// A shortcut carries one leg's RTP to the other side without the sockets.
type shortcut interface {
	// update opens, moves or shuts it to match the link. The caller holds link.mu.
	update()
	// detour says why the RTP, if any flows, goes through the sockets. The caller holds link.mu.
	detour() Detour
	// bypassed is told of each packet that came by the socket instead, and on which interface
	// if that is known. It returns how many earlier packets the kernel left unobserved or
	// dropped as over the rate limit. The caller holds loop.mu.
	bypassed(ifindex int32) (missed, limited uint32)
	// sent is told of each packet that a socket has passed on instead. The caller holds loop.mu.
	sent(to netip.AddrPort)
	// resumed is told of the kernel's first packet after such. The caller holds loop.mu.
	resumed()
	// confirm latches on to a source that was presumed, now that the kernel has forwarded its RTP.
	// The caller holds loop.mu.
	confirm(presumption uint16, at instant)
	close()
}

// flowProgress is how far the kernel's observations of a leg's RTP have been read.
type flowProgress struct {
	// heard is when the last observed packet arrived.
	heard instant
	// expected is the sequence number after that packet's, or viaSocket.
	expected int32
	// serial tells the leg's observations from those of an earlier leg with the same socket.
	serial uint16
	// missed and limited are the flow's counts, as far as they have been passed on.
	missed, limited uint32
}

// viaSocket stands for the sequence number when a leg's latest RTP came by its socket.
const viaSocket = -1

// noteKernelTraffic tells the link and the latch when the kernel last forwarded RTP, so that
// neither takes the peer to be silent. The caller holds loop.mu.
func (g *leg) noteKernelTraffic() {
	g.link.mu.Lock()
	defer g.link.mu.Unlock()
	g.link.hear(g.progress.heard)
	k := &g.latches[rtpChannel]
	k.heard = max(k.heard, g.progress.heard)
}

// updateShortcuts follows a change of peer or latch. The caller holds l.mu.
func (l *Link) updateShortcuts() {
	for side := range l.legs {
		if s := l.legs[side].shortcut; s != nil {
			s.update()
		}
	}
}
