package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// Withheld is like [Line.Unsent], for a packet that a side could not take because its ICE
// checks or DTLS handshake were not over. That is no fault of the SBC's, so it is no finding.
func (l *Line) Withheld(to packet.Side, at time.Time) {
	f := &l.flows[to.Other()]
	if s := f.current; s != nil {
		s.unsent++
		f.receipt.excuse(l.call.offset(at), 1)
		s.claims.skipTo(f.numbered().next)
	}
}
