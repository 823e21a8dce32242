package forward

import "github.com/xrsbc/xrsbc/xr/meter"

// A shortcut carries one leg's RTP to the other side without the sockets.
type shortcut interface {
	// update opens, moves or shuts it to match the link. The caller holds link.mu.
	update()
	// used reports whether it has ever been open.
	used() bool
	// bypassed is told of each packet that came by the socket instead, and adds
	// to its Missed and Dropped. The caller holds loop.mu.
	bypassed(o *meter.Observation)
	close()
}

// updateShortcuts follows a change of peer or latch. The caller holds l.mu.
func (l *Link) updateShortcuts() {
	for side := range l.legs {
		if s := l.legs[side].shortcut; s != nil {
			s.update()
		}
	}
}
