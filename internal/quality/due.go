package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// due says when a side should be sending audio on a line: from the answer, while
// the SDP has it sending and the call is not on hold.
type due struct {
	// agreed is true if the SDP says so, and now if the call is also answered.
	agreed, now bool
	// undated is true of a state that was saved with only the total, until SDP says if audio is due.
	undated bool
	// since is when the present stretch began, and earlier the length of those before it.
	since, earlier time.Duration
}

// Answered notes when the call was answered, from which time audio is due.
func (c *Call) Answered(at time.Time) {
	c.answered, c.answeredAt = true, c.offset(at)
	for _, l := range c.lines {
		l.updateDue(c.offset(at))
	}
}

// agree notes who is to send audio. One-way audio that was two-way before is a
// hold, in which many phones send nothing.
func (l *Line) agree(media [2]*sdpxr.Media) {
	var sends [2]bool
	for _, side := range packet.Sides {
		own, far := media[side], media[side.Other()]
		sends[side] = own != nil && far != nil && own.Kind == "audio" && own.RTP && own.Port != 0 && far.Port != 0 &&
			own.Direction.Sends() && far.Direction.Receives()
	}
	twoWay := sends[packet.Caller] && sends[packet.Callee]
	l.wasTwoWay = l.wasTwoWay || twoWay
	for _, side := range packet.Sides {
		l.flows[side].due.agreed = sends[side] && twoWay == l.wasTwoWay
	}
}

// updateDue begins or ends each side's stretch of due audio.
func (l *Line) updateDue(now time.Duration) {
	for _, from := range packet.Sides {
		f := &l.flows[from]
		isDue := f.due.agreed && l.call.answered
		if isDue == f.due.now {
			f.due.undated = false
			continue
		}
		if isDue {
			l.beginDue(f, now)
		} else {
			l.endDue(f, now)
		}
		f.presence.forget()
	}
}

func (l *Line) beginDue(f *flow, now time.Duration) {
	if f.due.undated {
		f.due = due{agreed: true, now: true, since: max(l.call.answeredAt, l.call.offset(l.call.gaps[len(l.call.gaps)-1].From)-f.due.earlier)}
		return
	}
	f.due.now, f.due.since = true, now
	f.receipt.restart(now, f.packets)
	// Some senders number the packets that a hold keeps them from sending.
	if s := f.current; s != nil && now-l.call.offset(s.last) > time.Second {
		s.meter.Interrupt()
	}
}

func (l *Line) endDue(f *flow, now time.Duration) {
	l.noteOpen(f, now)
	if _, deaf := f.receipt.unheardUntil(now); deaf {
		f.writeOffUnheard()
		f.current.claims.skipTo(f.numbered().next) // it will count them as lost, if it hears again
	}
	f.due.earlier, f.due.now = l.dueBy(f, now), false
	f.receipt.restart(now, f.packets)
}

// dueBy returns for how long audio has been due, leaving out gaps in measurement.
func (l *Line) dueBy(f *flow, now time.Duration) time.Duration {
	if !f.due.now {
		return f.due.earlier
	}
	return f.due.earlier + l.call.watched(span{f.due.since, now})
}

// expects reports whether what a side sends should reach the other. Without SDP, it all should.
func (l *Line) expects(f *flow) bool { return f.due.now || l.kind == "" }

// offset returns a time as it is kept within the call.
func (c *Call) offset(t time.Time) time.Duration {
	if c.origin.IsZero() {
		c.origin = t
	}
	return t.Sub(c.origin)
}

// watched returns the length of a span, less any gaps in measurement.
func (c *Call) watched(s span) time.Duration {
	length := s.length()
	for _, gap := range c.gaps {
		length -= max(min(s.to, c.offset(gap.To))-max(s.from, c.offset(gap.From)), 0)
	}
	return max(length, 0)
}

// gapEndedAfter reports whether measurement was last resumed after a time.
func (c *Call) gapEndedAfter(at time.Duration) bool {
	return len(c.gaps) > 0 && c.offset(c.gaps[len(c.gaps)-1].To) > at
}
