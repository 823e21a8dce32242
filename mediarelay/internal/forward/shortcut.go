package forward

// A shortcut carries one leg's RTP to the other side without the sockets.
type shortcut interface {
	// update opens, moves or shuts it to match the link. The caller holds link.mu.
	update()
	// bypassed is told of each packet that came by the socket instead. It returns how many
	// before it were unobserved or over the limit. The caller holds loop.mu.
	bypassed() (missed, limited uint32)
	close()
}

// A trail is how far the observations of a leg's shortcut have been followed.
type trail struct {
	// heard is when the last one arrived; expected, the sequence number after its own, or offTrail.
	heard    instant
	expected int32
	// serial tells the leg's observations from those of one that had its socket before.
	serial uint32
	// missed and limited are the flow's counts, as far as they have been passed on.
	missed, limited uint32
}

// offTrail stands for the sequence number when a leg's latest RTP came by its socket.
const offTrail = -1

// hearTrail tells the link and the latch what the shortcut has heard. The caller holds loop.mu.
func (g *leg) hearTrail() {
	g.link.mu.Lock()
	defer g.link.mu.Unlock()
	g.link.hear(g.trail.heard)
	k := &g.latches[rtpChannel]
	k.heard = max(k.heard, g.trail.heard)
}

// updateShortcuts follows a change of peer or latch. The caller holds l.mu.
func (l *Link) updateShortcuts() {
	for side := range l.legs {
		if s := l.legs[side].shortcut; s != nil {
			s.update()
		}
	}
}
