package analyze

import (
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// A capture on a relay's host holds each direction twice: into the relay and out
// of it. The first hop is measured, and the second shows what the relay held back.

// relay is what a proxy has put into a media line's path, as its changes to the SDP show.
type relay struct {
	// media is each side's SDP as it was passed on, with the relay's port.
	media [2]*sdpxr.Media
	// ways are indexed by the side that sends.
	ways [2]way
}

// way is one direction through a relay.
type way struct {
	entered, left bool
	// renumbers is true once a packet has left that had not come in.
	renumbers bool
	leaving   sightings
	ledger    ledger
}

// seenWhole reports whether the capture has shown that it holds both legs, and
// both what the relay receives and what it sends.
func (r *relay) seenWhole() bool {
	through := func(from packet.Side) bool { return r.ways[from].entered && r.ways[from].left }
	return r != nil && r.media[packet.Caller] != nil && r.media[packet.Callee] != nil && (through(packet.Caller) || through(packet.Callee))
}

// neverSent reports whether both sides' media came in, and nothing was seen to leave.
func (r *relay) neverSent() bool {
	onlyIn := func(from packet.Side) bool { return r.ways[from].entered && !r.ways[from].left }
	return r != nil && onlyIn(packet.Caller) && onlyIn(packet.Callee)
}

// sendsFrom reports whether a host is the relay's for a side's media, which need
// not leave by the port that the SDP gave.
func (r *relay) sendsFrom(host netip.Addr, from packet.Side) bool {
	return r != nil && r.media[from] != nil && r.media[from].Addr.Addr() == host
}

// noteHop notes that a packet was seen on this route, and reports whether that is
// the second hop of two. Where the capture has only the second, it stands for the first.
func (r route) noteHop() (isSecond bool) {
	relay := r.line.relay
	switch {
	case relay == nil:
	case r.fromRelay:
		relay.ways[r.from].left = true
	case r.toRelay:
		relay.ways[r.from].entered = true
	}
	return r.fromRelay && relay.seenWhole()
}

// enterRelay takes a packet of the first hop.
func (r route) enterRelay(o *meter.Observation) {
	l, to := r.line, r.from.Other()
	own, far := l.media[r.from], l.media[to]
	// A relay may rightly drop early media, media on hold, and whatever follows the BYE.
	if !r.call.audioDue || !r.call.ended.IsZero() || own == nil || far == nil ||
		own.Kind != "audio" || !own.Direction.Sends() || !far.Direction.Receives() {
		return
	}
	l.relay.ways[r.from].ledger.enter(o, formatOf(o.PayloadType, l.relay.media[to], own))
	l.blameRelay(r.from, false)
}

// leaveRelay takes a packet of the second hop.
func (r route) leaveRelay(at place, o *meter.Observation) {
	l, to := r.line, r.from.Other()
	w := &l.relay.ways[r.from]
	if r.toRelay || w.leaving.copiedRTP(o, at) { // to a further relay, or on a further interface
		return
	}
	unchanged := l.sightings[r.from].holds(o)
	w.ledger.leave(o, formatOf(o.PayloadType, l.media[to], l.relay.media[r.from]), unchanged)
	w.renumbers = w.renumbers || !unchanged
	if w.renumbers {
		l.quality.Relayed(to, o)
	}
}

// sentRTCP takes a datagram of the second hop. It starts a round trip on that leg,
// but what it reports is not the far side's word: the relay may have written it.
func (r route) sentRTCP(at time.Time, where place, datagram []byte) {
	l := r.line
	if !r.toRelay && !l.quality.Encrypted() && !l.relay.ways[r.from].leaving.copiedRTCP(datagram, where) {
		l.quality.Sent(r.from.Other(), at, new(compound.Parse(datagram)))
	}
}

// blameRelay books what a side sent, and the relay will not send on now.
func (l *line) blameRelay(from packet.Side, callEnded bool) {
	if !l.relay.seenWhole() {
		return
	}
	l.relay.ways[from].ledger.writeOff(callEnded, func(at time.Time) {
		l.unsent++
		l.quality.Unsent(from.Other(), at, 1)
	})
}

// renegotiated follows a new offer and answer, which the relay acted on a little earlier.
func (l *line) renegotiated() {
	for _, side := range packet.Sides {
		l.relay.ways[side].ledger = ledger{}
		if media := l.relay.media[side]; media != nil { // what comes in is numbered as the relay asked
			l.quality.Offer(side, media)
		}
	}
}

// formatOf looks a payload type up as its receiver numbers them (RFC 3264 §5.1),
// or failing that as its sender does.
func formatOf(payloadType uint8, receiver, sender *sdpxr.Media) sdpxr.Format {
	for _, media := range [...]*sdpxr.Media{receiver, sender} {
		if media == nil {
			continue
		}
		for _, format := range media.Formats {
			if format.PayloadType == payloadType {
				return format
			}
		}
	}
	return sdpxr.StaticFormat(payloadType)
}
