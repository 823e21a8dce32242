package analyze

import (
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
}

// readSDP notes where a side receives media. A body that has crossed a relay
// names the relay's ports, which lead to that same side.
func (a *analyzer) readSDP(c *call, writer packet.Side, m *sipMessage, sender netip.Addr) {
	body, err := sdpxr.Parse(m.sdp())
	if err != nil {
		return
	}
	isOriginal := c.inDialog(m) && c.add(writer, description{sdpOrigin{m.method, m.toTag(), m.cseq, m.status}, body.Media})

	// Backwards, so that the first of several lines on one port is the one that stands.
	for i, media := range slices.Backward(body.Media) {
		l := c.line(i)
		l.quality.Offer(writer, &media)
		if isOriginal {
			for _, token := range media.XR.Tokens {
				c.requested[writer].Add(token.Name)
			}
		}
		if !media.RTP || media.Port == 0 {
			continue
		}
		// Behind a NAT, the capture may hold the address that the SIP came from.
		guess := netip.AddrPortFrom(sender, media.Port)
		if holder := a.byEndpoint[guess]; holder == nil || holder != c && !holder.ended.IsZero() {
			a.bind(c, endpoint{guess, l, writer})
		}
		for _, addr := range []netip.AddrPort{media.Addr, media.RTCP} {
			if addr.IsValid() && !addr.Addr().IsUnspecified() {
				a.bind(c, endpoint{addr, l, writer})
			}
		}
	}
}

func (a *analyzer) bind(c *call, e endpoint) {
	a.byEndpoint[e.addr] = c
	if old := c.endpoint(e.addr); old != nil {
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
	to := c.endpoint(f.dst)
	if to == nil {
		from := c.endpoint(f.src)
		return route{c, from.line, from.side}, true
	}
	// Where no SDP has the source, the media outranks the SDP: a packet from the
	// place that one side is sending to is the other side's (RFC 4961).
	sender := to.side.Other()
	if sentTo := to.line.arrival[sender].dst; (sentTo == f.src || sentTo == f.portsBelow().src) && c.endpoint(f.src) == nil {
		sender = to.side
	}
	return route{c, to.line, sender}, true
}
