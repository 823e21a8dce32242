package mediarelay

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// Unsent notes that a packet which was measured did not leave for a side.
func (l *line) Unsent(to packet.Side, at time.Time) {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	l.quality.Unsent(to, at, 1)
}
