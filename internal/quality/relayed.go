package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Unsent notes packets that reached the relay at about the given time, and that it
// did not send on to a side. They have been measured, or soon will be.
func (l *Line) Unsent(to packet.Side, _ time.Time, packets int) {
	if s := l.flows[to.Other()].current; s != nil {
		s.unsent += int64(packets)
		s.claims.skipTo(uint16(s.meter.Stats().HighestSequence))
	}
}

// Relayed notes a packet that a relay in a capture sent to a side under an SSRC or
// sequence number of its own. That side's reports are then set beside these packets.
func (l *Line) Relayed(to packet.Side, o *meter.Observation) {
	f := &l.flows[to.Other()]
	if f.relayed == nil || f.relayed.ssrc != o.SSRC {
		f.relayed = &stream{ssrc: o.SSRC, first: o.At, meter: *meter.New(l.call.cfg.Meter)}
	}
	f.relayed.packets++
	f.relayed.meter.Observe(o, l.format(to.Other(), o.PayloadType))
}
