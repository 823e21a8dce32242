package quality

import (
	"cmp"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
)

// A receiver has stopped hearing a flow once unheardMisses of its reports, over
// unheardTime, have shown nothing of the packets that it was sent.
const (
	unheardMisses = 2
	unheardTime   = 4 * time.Second
	// A block that stands still while this many packets are sent counts as two such reports.
	stalePackets = 50
)

// receipt follows whether a flow's receiver says that it is getting packets.
type receipt struct {
	// heard is when the last packet that it is known to have got was sent on, or
	// when we began to expect that. missed is the time of its latest miss.
	heard, missed time.Duration
	// packetsHeard is the flow's count at that time, and packets at its latest report
	// that told anything. Both are moved on past packets that were not sent to it.
	packetsHeard, packets int64
	// progress sums the sequence numbers in its latest report blocks.
	progress uint32
	misses   uint8
	// begun is true if it has heard anything since we began to expect that.
	begun bool
}

func (r *receipt) restart(now time.Duration, packets int64) {
	*r = receipt{heard: now, packetsHeard: packets, packets: packets, progress: r.progress}
}

// excuse takes packets that were measured at a time, and were not sent on.
func (r *receipt) excuse(at time.Duration, packets int64) {
	r.packetsHeard, r.packets = r.packetsHeard+packets, r.packets+packets
	if at < r.missed { // a capture shows this late, and the misses may have been of these
		r.misses = 0
	}
}

// unheardUntil returns the time for which the receiver has heard nothing, if it has not.
func (r *receipt) unheardUntil(end time.Duration) (e episode, ok bool) {
	e = episode{span: span{r.heard, end}, stage: outbound, symptom: neverCame}
	if r.begun {
		e.symptom = stopped
	}
	return e, r.misses >= unheardMisses && r.missed-r.heard >= unheardTime
}

// readReceipt takes a compound with a side's own reports, before their blocks are read.
func (l *Line) readReceipt(from packet.Side, now time.Duration, c *compound.Compound) {
	f := &l.flows[from.Other()]
	r, s := &f.receipt, f.numbered()
	if s == nil {
		return
	}
	var progress uint32
	var blocks int
	var own *compound.Reception
	for _, p := range c.Packets {
		for block := range p.Receptions() {
			if progress, blocks = progress+block.LastSequenceNumber, blocks+1; block.SSRC == s.ssrc {
				own = &block
			}
		}
	}
	sent := f.packets - r.packets
	switch {
	case own != nil && own.LastSequenceNumber == 0 && (own.Jitter != 0 || own.TotalLost != 0):
		// It has heard something, but leaves the sequence number out.
	case blocks > 0 && progress != r.progress:
		l.noteProgress(f, now, own, blocks > 1)
		r.progress = progress
	case !l.expects(f) || sent < inFlight || r.misses > 0 && now-r.missed < time.Second:
	case blocks > 0 || !c.Has(rtcp.TypeGoodbye) && !c.Has(rtcp.TypeExtendedReport):
		// Without a block, a report before a BYE or XR is only there because a compound needs one.
		r.missed, r.packets, r.misses = now, f.packets, min(r.misses+1, unheardMisses)
		if own != nil && sent >= stalePackets {
			r.misses = unheardMisses
		}
	}
}

// noteProgress takes a report that shows packets arriving, with its block on the
// current stream if it has one, and whether it has others.
func (l *Line) noteProgress(f *flow, now time.Duration, block *compound.Reception, others bool) {
	r, s := &f.receipt, f.numbered()
	if e, deaf := r.unheardUntil(r.missed); deaf && block != nil && !others && f.leavesOut(*block, e.length()) {
		if !r.begun {
			e.symptom = cameLate
		}
		l.note(f, e, true)
		f.writeOffUnheard()
	}
	var behind int64
	if block != nil {
		behind = int64(max(int16(s.next-1-uint16(block.LastSequenceNumber)), 0))
	}
	lag := time.Duration(behind) * cmp.Or(s.meter.Tally().PacketTime, usualPacketTime)
	r.restart(max(min(now, l.call.offset(s.last)-lag), r.heard), f.packets)
	r.begun, r.packetsHeard = true, f.packets-behind
	if lag >= outageTime && l.expects(f) && !f.current.claims.awaits { // it has since stopped hearing
		r.missed, r.misses = now, 1
	}
}

// leavesOut reports whether a receiver that hears again has not counted as lost what
// it missed for so long. It cannot before its first packet, and starts afresh after a
// long break (RFC 3550 §A.1). After a short one, its reports were only stale.
func (f *flow) leavesOut(block compound.Reception, missed time.Duration) bool {
	before, lost := f.current.claims.reception, block.CumulativeLost()
	if before != nil {
		lost -= before.CumulativeLost()
	}
	return lost < (f.receipt.packets-f.receipt.packetsHeard)/4 && (before == nil || missed >= 2*reportTime)
}

// writeOffUnheard books the packets that the receiver is known to have missed.
func (f *flow) writeOffUnheard() {
	f.current.claims.unheard += int32(min(f.receipt.packets-f.receipt.packetsHeard, f.current.packets))
}
