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
	// packets is the flow's count at its latest report that told anything.
	packets int64
	// progress sums the sequence numbers in its latest report blocks.
	progress uint32
	misses   uint8
	// begun is true if it has heard anything since we began to expect that.
	begun bool
}

func (r *receipt) restart(now time.Duration, packets int64) {
	*r = receipt{heard: now, packets: packets, progress: r.progress}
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
		if !p.IsReport() {
			continue
		}
		for block := range p.Receptions() {
			if progress, blocks = progress+block.LastSequenceNumber, blocks+1; block.SSRC == s.ssrc {
				own = &block
			}
		}
	}
	sent := f.packets - r.packets
	switch {
	case blocks > 0 && progress != r.progress:
		l.noteProgress(f, now, own, blocks)
		r.progress = progress
	case !l.expects(f) || sent < inFlight:
	case blocks > 0 || !c.Has(rtcp.TypeGoodbye) && !c.Has(rtcp.TypeExtendedReport):
		// Without a block, a report before a BYE or XR is only there because a compound needs one.
		r.missed, r.packets, r.misses = now, f.packets, min(r.misses+1, unheardMisses)
		if own != nil && sent >= stalePackets {
			r.misses = unheardMisses
		}
	}
}

// noteProgress takes a report that shows packets arriving, with its block on the
// current stream if it has one, and how many it has in all.
func (l *Line) noteProgress(f *flow, now time.Duration, block *compound.Reception, blocks int) {
	r, s := &f.receipt, f.numbered()
	// A receiver counts what it missed as lost, unless that was before the first packet it got.
	if f.current.claims.reception == nil && block != nil && blocks == 1 && block.CumulativeLost() < s.packets/4 {
		e, ok := r.unheardUntil(r.missed)
		if !r.begun {
			e.symptom = cameLate
		}
		l.note(f, e, ok)
	}
	heard := now
	if block != nil {
		behind := max(int16(s.next-1-uint16(block.LastSequenceNumber)), 0)
		heard = l.call.offset(s.last) - time.Duration(behind)*cmp.Or(s.meter.Tally().PacketTime, usualPacketTime)
	}
	r.restart(max(heard, r.heard), f.packets)
	r.begun = true
}
