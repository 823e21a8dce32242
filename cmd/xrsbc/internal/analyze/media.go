package analyze

import (
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// route is where a packet belongs.
type route struct {
	call *call
	line *line
	from packet.Side
	// fromRelay and toRelay tell the hops apart, if the line has a relay.
	fromRelay, toRelay bool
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
	if r, ok := a.byFlow[f]; ok {
		a.measureUnsignalled(r, place{f, p.Tap}, o)
	} else if held := a.probation(place{f, p.Tap}, o); held != nil {
		a.newUnsignalled(held[0].flow, held[0].At)
		for i := range held {
			a.measureUnsignalled(a.byFlow[held[i].flow], held[i].place, &held[i].Observation)
		}
	}
}

func (a *analyzer) measure(r route, at place, o *meter.Observation) {
	l := r.line
	switch {
	case l.leftRTP():
	case r.noteHop():
		a.summary.Copies++
		r.call.lastSeen = o.At
		r.leaveRelay(at, o)
	case l.sightings[r.from].copiedRTP(o, at):
		a.summary.Copies++
	default:
		r.call.lastSeen, r.call.sawRTP, l.arrival[r.from] = o.At, true, at.flow
		if !a.delayRTP(r, o) {
			l.quality.RTP(r.from, o)
		}
		if r.toRelay && !r.fromRelay {
			r.enterRelay(o)
		}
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
	case r.noteHop():
		a.summary.Copies++
		r.sentRTCP(p.At, place{f, p.Tap}, p.Payload)
	case r.line.sightings[r.from].copiedRTCP(p.Payload, place{f, p.Tap}):
		a.summary.Copies++
	case r.toRelay && r.line.relay.seenWhole():
		r.call.lastSeen = p.At
		r.line.quality.Received(r.from, p.At, p.Payload, new(compound.Compound))
	default:
		r.call.lastSeen = p.At
		if !a.delayRTCP(r, p.At, p.Payload) {
			r.line.quality.RTCP(r.from, p.At, p.Payload)
		}
	}
}
