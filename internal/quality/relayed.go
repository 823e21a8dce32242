package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Unsent notes packets that reached the relay at about the given time, were
// measured, and were not sent on to a side.
func (l *Line) Unsent(to packet.Side, at time.Time, packets int) {
	f := &l.flows[to.Other()]
	if s, now := f.current, l.call.offset(at); s != nil {
		s.unsent += int32(packets)
		f.receipt.excuse(now, int64(packets))
		l.noteDrop(s, leaving, span{now, now + usualPacketTime}, int64(packets))
	}
}

// Relayed notes a packet that a relay in a capture sent to a side under an SSRC or
// sequence number of its own. That side's reports are then set beside these packets.
func (l *Line) Relayed(to packet.Side, o *meter.Observation) {
	f := &l.flows[to.Other()]
	if f.relayed == nil || f.relayed.ssrc != o.SSRC {
		if f.current != nil && (f.relayed != nil || f.current.claims.reception != nil) {
			f.current.claims.adrift = true // the receiver's counts start again
		}
		f.relayed = &stream{ssrc: o.SSRC, meter: *meter.New(l.call.cfg.Meter)}
	}
	f.relayed.meter.Observe(o, l.format(to.Other(), o.PayloadType))
	f.relayed.count(o)
}

// numbered returns the latest stream as its receiver sees it, or nil.
func (f *flow) numbered() *stream {
	if f.relayed != nil && f.current != nil {
		return f.relayed
	}
	return f.current
}

// reportedAs returns the stream that a receiver means by an SSRC, or nil, and the
// same as the receiver sees it.
func (f *flow) reportedAs(ssrc uint32) (s, numbered *stream) {
	if f.relayed != nil && f.relayed.ssrc == ssrc {
		return f.current, f.relayed
	}
	s = f.find(ssrc)
	return s, s
}

// noteDrop books packets that the SBC itself lost.
func (l *Line) noteDrop(s *stream, at stage, during span, packets int64) {
	f := &l.flows[s.from]
	next := f.numbered().next
	if at == arriving { // the packet that shows it is yet to be counted
		next += uint16(packets)
	}
	if !l.expects(f) {
		s.claims.skipTo(next)
		return
	}
	s.claims.await(next)
	s.dropped += int32(packets)
	if at == arriving {
		s.overflowed += int32(packets)
	}
	if e := f.history.latest(at); e != nil && during.from-e.to < windowTime {
		e.to, e.lost = max(e.to, during.to), e.lost+packets
	} else {
		f.history.add(episode{span: during, counts: counts{lost: packets}, stage: at})
	}
}
