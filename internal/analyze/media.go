package analyze

import (
	"github.com/xrsbc/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// route is where a packet belongs.
type route struct {
	call *call
	line *line
	from packet.Side
}

func (a *analyzer) readRTP(p *capture.Packet) {
	o := &a.observation
	*o = meter.Observation{At: p.At, TTL: p.TTL, IPv6: p.Src.Addr().Is6()}
	if !packet.ParseRTP(p.Payload, o) {
		return
	}
	o.Size += uint16(p.Missing)

	f := flow{p.Src, p.Dst}
	if r, ok := a.signalledRoute(f); ok {
		a.measure(r, place{f, p.Tap}, o)
		return
	}
	r, ok := a.byFlow[f]
	if ok {
		a.measure(r, place{f, p.Tap}, o)
	} else {
		held := a.probation(f, p.Tap, o)
		if held == nil {
			return
		}
		r = a.newUnsignalled(f, held[0].At)
		for i := range held {
			a.measure(r, place{f, held[i].tap}, &held[i].Observation)
		}
	}
	a.noteSource(r, f, o.SSRC)
}

func (a *analyzer) measure(r route, at place, o *meter.Observation) {
	l := r.line
	switch {
	case l.leftRTP():
	case l.sightings[r.from].copiedRTP(o.SSRC, o.Sequence, at):
		a.summary.Copies++
	default:
		r.call.lastSeen, r.call.sawRTP, l.arrival[r.from] = o.At, true, at.flow
		l.quality.RTP(r.from, o)
	}
}

// leftRTP reports whether both sides have moved to another protocol, such as
// T.38, whose packets can look like RTP.
func (l *line) leftRTP() bool {
	caller, callee := l.media[packet.Caller], l.media[packet.Callee]
	return caller != nil && callee != nil && !caller.RTP && !callee.RTP
}

func (a *analyzer) readRTCP(p *capture.Packet) {
	f := flow{p.Src, p.Dst}
	r, ok := a.signalledRoute(f)
	if !ok {
		r, ok = a.unsignalledRTCP(f, p.Payload)
	}
	switch {
	case !ok:
		a.summary.OtherUDP++
	case r.line.sightings[r.from].copiedRTCP(p.Payload, place{f, p.Tap}):
		a.summary.Copies++
	default:
		r.call.lastSeen = p.At
		r.line.quality.RTCP(r.from, p.At, p.Payload)
	}
}
