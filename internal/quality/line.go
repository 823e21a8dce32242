package quality

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// maxStreams bounds the SSRCs that are followed for one direction of a line.
const maxStreams = 16

// Line follows one media line.
type Line struct {
	call *Call
	// kind is "audio", "video" and so on; "" without SDP.
	kind string
	// encrypted comes from the SDP; sawSRTCP from the latest RTCP.
	encrypted, sawSRTCP bool
	wasTwoWay           bool
	flows               [2]flow
}

// flow is what one side sends on a line.
type flow struct {
	// current is the stream of the latest packet.
	current *stream
	streams []*stream
	// relayed is the stream into which a relay turns these, if it does.
	relayed *stream
	// formats are those that the other side has said it receives, oldest first.
	formats []sdpxr.Format
	traced  bool

	// packets counts those of all its streams.
	packets  int64
	sampler  sampler
	due      due
	presence presence
	receipt  receipt
	history  history

	// reporter is who this side's RTCP says that it is.
	reporter Identity
	// stamps are the times in the reports that this side has been sent.
	stamps stamps
}

// Describe puts the two sides' SDP into force. Either may be nil: one before
// the answer, and both once the line is closed.
func (l *Line) Describe(now time.Time, media [2]*sdpxr.Media) {
	for _, side := range packet.Sides {
		own, far := media[side], media[side.Other()]
		if own != nil {
			l.kind = own.Kind
			l.encrypted = own.Encrypted || own.OffersKeys && far != nil && far.OffersKeys
			l.Offer(side, own)
		}
	}
	l.agree(media)
	l.updateDue(l.call.offset(now))
}

// Encrypted reports whether the line's payload and RTCP cannot be read.
func (l *Line) Encrypted() bool { return l.encrypted || l.sawSRTCP }

// RTP measures a packet.
func (l *Line) RTP(from packet.Side, o *meter.Observation) {
	f := &l.flows[from]
	s, previous := f.current, f.current
	if s == nil || s.ssrc != o.SSRC {
		s = l.switchStream(from, o)
	}
	if !s.hasFormat || s.payloadType != o.PayloadType {
		l.updateFormat(s, o)
	}
	wait := o.At.Sub(s.last)
	f.sampler.left -= wait
	if s == previous && o.Sequence == s.next && wait < briefPause && f.sampler.left > 0 {
		s.meter.Observe(o, s.format)
	} else {
		l.arrive(s, previous, o)
	}
	s.count(o)
	f.packets++
}

// switchStream makes an observation's SSRC the current one.
func (l *Line) switchStream(from packet.Side, o *meter.Observation) *stream {
	f := &l.flows[from]
	if f.current != nil {
		f.current.meter.Interrupt()
	}
	if f.current = f.find(o.SSRC); f.current != nil {
		return f.current
	}
	if len(f.streams) == maxStreams {
		f.evictSmallest()
		l.call.omitted++
	}
	f.current = &stream{from: from, kind: l.kind, ssrc: o.SSRC, first: o.At, last: o.At, next: o.Sequence, meter: *meter.New(l.call.cfg.Meter)}
	f.current.meter.SetTrace(f.traced)
	if len(l.call.gaps) > 0 { // it may have begun in one
		f.current.skipGap()
	}
	if f.reporter.SSRC == o.SSRC {
		f.current.cname, f.current.left = f.reporter.CNAME, f.reporter.Left
	}
	f.streams = append(f.streams, f.current)
	return f.current
}

func (f *flow) find(ssrc uint32) *stream {
	for _, s := range f.streams {
		if s.ssrc == ssrc {
			return s
		}
	}
	return nil
}

// evictSmallest drops the oldest of the streams with the fewest packets, so that
// a new SSRC on every packet cannot push out a real one.
func (f *flow) evictSmallest() {
	smallest := 0
	for i, s := range f.streams {
		if s.packets < f.streams[smallest].packets {
			smallest = i
		}
	}
	f.streams = slices.Delete(f.streams, smallest, smallest+1)
}

// Trace says whether to keep the fate of each packet that one side sends.
func (l *Line) Trace(from packet.Side, on bool) {
	f := &l.flows[from]
	if f.traced == on {
		return
	}
	f.traced = on
	for _, s := range f.streams {
		s.meter.SetTrace(on)
	}
}

// SentSince reports whether a side has sent RTP after the given time.
func (l *Line) SentSince(from packet.Side, since time.Time) bool {
	current := l.flows[from].current
	return current != nil && current.last.After(since)
}
