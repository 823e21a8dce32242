package meter

import "time"

// Tally is the part of [Stats] that is cheap enough to read at any packet.
type Tally struct {
	Expected, Lost, Discarded int64
	PacketTime                time.Duration
	// Paused is true if the latest packet said that its sender has fallen silent:
	// it was comfort noise, or ended in its codec's silence descriptor.
	Paused bool
}

// Tally returns the running totals. Packets that arrive later may revise them.
func (s *Stream) Tally() Tally {
	n := &s.counts
	return Tally{
		Expected: n.received + n.lost, Lost: n.lost, Discarded: n.early.Packets + n.late.Packets,
		PacketTime: s.clock.packetTime, Paused: s.silent,
	}
}
