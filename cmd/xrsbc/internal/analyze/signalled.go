package analyze

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// maxEndpoints bounds the addresses that a call remembers from its SDP. Audio
// and video through a relay, with RTCP and guesses, need 32.
const maxEndpoints = 128

// endpoint is an address at which one side receives one media line.
type endpoint struct {
	addr netip.AddrPort
	line *line
	side packet.Side
	// isRelay is true if a relay receives there on the side's behalf.
	isRelay bool
}

// readSDP notes where a side receives media. A body that has crossed a relay
// names the relay's ports, which lead to that same side.
func (a *analyzer) readSDP(c *call, writer packet.Side, m *sipMessage, sender netip.AddrPort) {
	body, err := sdpxr.Parse(m.sdp())
	if err != nil {
		return
	}
	origin := sdpOrigin{m.method, m.toTag, m.cseq, m.status}
	isOriginal := c.inDialog(m) && c.add(writer, description{origin, sender, body.Media})
	original := c.latest[writer]
	isPassedOn := origin == original.sdpOrigin && sender != original.sender

	// Backwards, so that the first of several lines on one port is the one that stands.
	for i, media := range slices.Backward(body.Media) {
		l := c.line(i)
		isRelay := isPassedOn && i < len(original.media) && media.Port != 0 && media.Addr != original.media[i].Addr
		if isRelay {
			l.relay = cmp.Or(l.relay, new(relay))
			l.relay.media[writer] = &media
		}
		if isOriginal || isRelay {
			l.quality.Offer(writer, &media)
		}
		if isOriginal {
			for _, token := range media.XR.Tokens {
				c.requested[writer].Add(token.Name)
			}
		}
		if media.RTP && media.Port != 0 {
			a.bindMedia(c, endpoint{line: l, side: writer, isRelay: isRelay}, &media, sender.Addr())
		}
	}
}

// bindMedia binds e at each address that a media line may be received on.
func (a *analyzer) bindMedia(c *call, e endpoint, media *sdpxr.Media, sender netip.Addr) {
	// Behind a NAT, the capture may hold the address that the SIP came from.
	e.addr = netip.AddrPortFrom(sender, media.Port)
	if holder := a.byEndpoint[e.addr]; holder == nil || holder != c && !holder.ended.IsZero() {
		a.bind(c, e)
	}
	for _, addr := range []netip.AddrPort{media.Addr, media.RTCP} {
		if addr.IsValid() && !addr.Addr().IsUnspecified() {
			e.addr = addr
			a.bind(c, e)
		}
	}
}

func (a *analyzer) bind(c *call, e endpoint) {
	a.byEndpoint[e.addr] = c
	if old := c.endpoint(e.addr); old != nil {
		e.isRelay = e.isRelay || old.isRelay && old.line == e.line // a retransmission may come too late to show it
		*old = e
		return
	}
	if len(c.endpoints) == maxEndpoints {
		a.unbind(c, c.endpoints[0].addr)
		c.endpoints = slices.Delete(c.endpoints, 0, 1)
	}
	c.endpoints = append(c.endpoints, e)
}

func (a *analyzer) unbind(c *call, addr netip.AddrPort) {
	if a.byEndpoint[addr] == c {
		delete(a.byEndpoint, addr)
	}
}

func (c *call) endpoint(addr netip.AddrPort) *endpoint {
	for i := range c.endpoints {
		if c.endpoints[i].addr == addr {
			return &c.endpoints[i]
		}
	}
	return nil
}

// signalledRoute finds a packet's call by SDP. One end is enough, as a NAT
// hides the other; but load generators give many calls one port, so a call
// that knows both ends comes first, and after that the newer one.
func (a *analyzer) signalledRoute(f flow) (route, bool) {
	c := a.byEndpoint[f.dst]
	if c == nil || c.endpoint(f.src) == nil {
		other := a.byEndpoint[f.src]
		if other != nil && (c == nil || other.endpoint(f.dst) != nil || other.number > c.number) {
			c = other
		}
	}
	if c == nil {
		return route{}, false
	}
	from, to := c.endpoint(f.src), c.endpoint(f.dst)
	if to == nil {
		return route{call: c, line: from.line, from: from.side, fromRelay: from.isRelay}, true
	}
	r := route{call: c, line: to.line, from: to.side.Other(), toRelay: to.isRelay}
	switch sentTo := r.line.arrival[r.from].dst; {
	case from != nil:
		r.fromRelay = from.isRelay && from.line == to.line
	case !to.isRelay && r.line.relay.sendsFrom(f.src.Addr(), r.from):
		r.fromRelay = true
	case sentTo == f.src || sentTo == f.portsBelow().src:
		// Where no SDP has the source, the media outranks the SDP: a packet from the
		// place that one side is sending to is the other side's (RFC 4961).
		r.from = to.side
	}
	return r, true
}
