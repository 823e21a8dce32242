package analyze

import (
	"net/netip"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// maxSources bounds the SSRCs by which RTCP can find one call.
const maxSources = 8

// source is an SSRC on its way from one host to another.
type source struct {
	src, dst netip.Addr
	ssrc     uint32
}

func (f flow) reverse() flow { return flow{f.dst, f.src} }

// portsBelow returns the flow of RTP, given that of its RTCP (RFC 3550 §11).
func (f flow) portsBelow() flow {
	return flow{netip.AddrPortFrom(f.src.Addr(), f.src.Port()-1), netip.AddrPortFrom(f.dst.Addr(), f.dst.Port()-1)}
}

// newUnsignalled starts a call for the RTP between two ports. Whoever sent
// first is its caller.
func (a *analyzer) newUnsignalled(f flow, at time.Time) {
	c := a.newCall(at)
	a.byFlow[f.reverse()] = route{call: c, line: c.line(0), from: packet.Callee}
	a.byFlow[f] = route{call: c, line: c.line(0), from: packet.Caller}
	c.flows, c.inference = []flow{f, f.reverse()}, new(inference)
}

func (a *analyzer) measureUnsignalled(r route, at place, o *meter.Observation) {
	a.measure(r, at, o)
	// RTCP can find the call by an SSRC that its RTP has used.
	s := source{at.src.Addr(), at.dst.Addr(), o.SSRC}
	if len(r.call.sources) < maxSources && !slices.Contains(r.call.sources, s) {
		r.call.sources = append(r.call.sources, s)
		a.bySource[s] = r
	}
}

// unsignalledRTCP finds a datagram's call by its ports or, where a NAT has
// changed them, by its sender's SSRC or one that it reports on.
func (a *analyzer) unsignalledRTCP(f flow, datagram []byte) (route, bool) {
	for _, rtp := range []flow{f, f.portsBelow()} {
		if r, ok := a.byFlow[rtp]; ok {
			return r, true
		}
	}
	for _, p := range compound.Parse(datagram).Packets {
		if !p.IsReport() {
			continue
		}
		if r, ok := a.bySource[source{f.src.Addr(), f.dst.Addr(), p.Sender()}]; ok {
			return r, true
		}
		for reception := range p.Receptions() {
			if r, ok := a.bySource[source{f.dst.Addr(), f.src.Addr(), reception.SSRC}]; ok {
				r.from = r.from.Other()
				return r, true
			}
		}
	}
	return route{}, false
}

func (a *analyzer) forgetRoutes(c *call) {
	for _, f := range c.flows {
		delete(a.byFlow, f)
	}
	for _, s := range c.sources {
		if a.bySource[s].call == c {
			delete(a.bySource, s)
		}
	}
}
