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
	// flush gives the Handler what has been drained but held back. The caller holds loop.mu.
	flush()
	close()
}

func (l *Link) usedShortcut() bool {
	a, b := l.legs[0].shortcut, l.legs[1].shortcut
	return a != nil && a.used() || b != nil && b.used()
}

// updateShortcuts follows a change of peer or latch. The caller holds l.mu.
func (l *Link) updateShortcuts() {
	for side := range l.legs {
		if s := l.legs[side].shortcut; s != nil {
			s.update()
		}
	}
}
