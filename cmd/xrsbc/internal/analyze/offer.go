package analyze

import (
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// negotiation follows a call's offers and answers (RFC 3264, RFC 6337).
type negotiation struct {
	// latest is each side's newest SDP, which may not be in force.
	latest [2]description
	// requests and responses name the newest of each that a side wrote with SDP.
	requests, responses [2]sdpOrigin
	// agreed is true once any offer has been answered, and pending while latest is not in force.
	agreed, pending bool
}

// description is an SDP body as its writer sent it, before any relay changed it.
type description struct {
	sdpOrigin
	sender netip.AddrPort
	media  []sdpxr.Media
}

// sdpOrigin names the message that carried an SDP body, whatever the hop.
type sdpOrigin struct {
	method, toTag string
	cseq          uint32
	status        int
}

// add takes a side's SDP and returns true, unless the message is a proxy's copy
// or a retransmission.
func (n *negotiation) add(writer packet.Side, d description) bool {
	last := &n.responses[writer]
	if d.status == 0 {
		last = &n.requests[writer]
	}
	if d.sdpOrigin == *last || d.toTag == last.toTag && (d.cseq < last.cseq || d.cseq == last.cseq && d.status < last.status) {
		return false
	}
	*last, n.latest[writer], n.pending = d.sdpOrigin, d, true
	return true
}

// answers reports whether o is where the answer to an offer belongs (RFC 6337 §2.1).
func (o sdpOrigin) answers(offer sdpOrigin) bool {
	switch {
	case o.status != 0:
		return offer.status == 0 && offer.method == o.method && offer.cseq == o.cseq
	case offer.status == 0 || offer.method != "INVITE":
		return false
	}
	return o.method == "ACK" && o.cseq == offer.cseq || o.method == "PRACK" && offer.status < 200
}

// negotiate puts the latest offer and answer into force if m settles them. Until
// then the earlier pair holds, so an offer that is refused changes nothing.
func (c *call) negotiate(m *sipMessage, at time.Time) {
	if !c.pending {
		return
	}
	caller, callee := c.latest[packet.Caller], c.latest[packet.Callee]
	switch {
	case c.settles(m, caller.sdpOrigin, callee.sdpOrigin) || c.settles(m, callee.sdpOrigin, caller.sdpOrigin):
		c.agreed, c.pending = true, false
	case c.agreed:
		return
	}
	// A first offer goes in alone, as it tells the kind of any media that precedes its answer.
	for i := range max(len(caller.media), len(callee.media)) {
		l := c.line(i)
		for side, d := range c.latest {
			l.media[side] = nil
			if i < len(d.media) {
				l.media[side] = &d.media[i]
			}
		}
		l.describe(at)
	}
}

func (l *line) describe(at time.Time) {
	// Only a relay joins SRTP to plain RTP. A line has one setting, and SRTP must not be read as audio.
	if caller, callee := l.media[packet.Caller], l.media[packet.Callee]; caller != nil && callee != nil && caller.Encrypted != callee.Encrypted {
		caller.Encrypted, callee.Encrypted = true, true
	}
	l.quality.Describe(at, l.media)
	if l.relay != nil {
		l.renegotiated()
	}
}

// settles reports whether m brings an answer into force. A provisional response
// does so only for early media, since a re-INVITE may yet be refused.
func (d *dialog) settles(m *sipMessage, offer, answer sdpOrigin) bool {
	if !answer.answers(offer) || m.method != answer.method || m.cseq != answer.cseq {
		return false
	}
	return m.status == 0 && answer.status == 0 || m.status/100 == 2 || m.status/100 == 1 && !d.established
}
