package forward

import (
	"net/netip"
	"runtime/debug"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// A datagram is what a socket received.
type datagram struct {
	bytes []byte
	from  netip.AddrPort
	// stamp is the kernel's time of arrival, in nanoseconds of the wall clock.
	stamp int64
	// at is stamp on the monotonic clock.
	at  instant
	ttl uint8
	// overflows is how many the socket had dropped before it, for want of room.
	overflows uint32
	// ifindex is the interface on which it arrived; 0 unless the socket was asked to tell.
	ifindex int32
}

// An action is what becomes of a datagram.
type action uint8

const (
	discard action = iota
	pass
	passAndMeasure
	passThroughHandler
)

// relay deals with a datagram from the leg's side. The caller holds loop.mu.
func (g *leg) relay(c channel, d *datagram) {
	l := g.link
	g.countOverflows(c, d.overflows)
	if g.terminate(c, d) {
		return
	}
	if c == rtpChannel && !g.decrypt(d) {
		g.errors[c].Add(1)
		return
	}
	l.mu.Lock()
	act := g.screen(c, d)
	out, cipher := g.other().route(c), g.other().peer.Cipher
	l.mu.Unlock()
	if act == discard || !g.withinLimit(act, d) {
		if !isKeepAlive(d.bytes) {
			g.errors[c].Add(1)
		}
		return
	}

	box := &l.loop.outbox
	switch act {
	case pass:
		box.add(g, out, d.bytes, 0)
	case passAndMeasure:
		wire, sealed := l.encrypt(cipher, d.bytes)
		if sealed {
			box.add(g, out, wire, d.at)
		}
		o := meter.Observation{TTL: d.ttl, Dropped: g.dropped}
		g.dropped = 0
		packet.ParseRTP(d.bytes, &o)
		if g.shortcut != nil && l.usedShortcut.Load() {
			missed, limited := g.shortcut.bypassed(d.ifindex)
			o.Missed, o.Dropped = missed, o.Dropped+limited
		}
		g.observe(d.at, &o)
		if !sealed {
			g.reportUnsent(d.at)
		}
	case passThroughHandler:
		// Round trips are timed from the Handler's call, so nothing may hold RTCP up after it.
		box.send()
		l.deliverBatches()
		if edited := g.handleRTCP(d.at, d.bytes); len(edited) > 0 {
			l.mu.Lock()
			out = g.other().rtcpRoute()
			l.mu.Unlock()
			box.add(g, out, edited, 0)
			box.send()
		}
	}
}

// countOverflows takes in how many datagrams a socket has dropped in all. The caller holds loop.mu.
func (g *leg) countOverflows(c channel, total uint32) {
	if n := gain(&g.overflows[c], total); n > 0 {
		g.link.forwarder.metrics.overflow.Add(float64(n))
		if c == rtpChannel {
			g.dropped += n
		}
	}
}

// screen decides what becomes of a datagram, latches on to its source if it
// should, and counts what it discards. The caller holds link.mu.
func (g *leg) screen(c channel, d *datagram) action {
	counters := g.link.forwarder.metrics
	kind := packet.Classify(d.bytes)
	act, e := g.treatment(c, kind)
	if act == discard {
		switch {
		case !g.latches[c].knows(d.from):
			counters.stranger.Inc()
			return discard
		case isKeepAlive(d.bytes):
			counters.keepAlive.Inc()
		default:
			counters.invalid.Inc()
		}
		g.link.hear(d.at)
		return discard
	}

	k := &g.latches[c]
	source, evidence := k.source, k.evidence
	// Some peers send RTCP from their RTCP port to our RTP port.
	if !g.admit(k, c, d.from, e, d.at) && (act != passThroughHandler || !g.latches[rtcpChannel].knows(d.from)) {
		if act == passAndMeasure {
			g.refuseRTP(d)
		} else {
			counters.stranger.Inc()
		}
		return discard
	}
	g.link.hear(d.at)
	if k.source != source || k.evidence != evidence {
		g.latched(c)
	}
	return act
}

// isKeepAlive knows the datagrams of RFC 6263 §4 that are not RTP or RTCP.
func isKeepAlive(b []byte) bool { return len(b) == 0 || packet.Classify(b) == packet.STUN }

// treatment says what to do with a kind of datagram if it is the peer's, and
// what it shows about its source.
func (g *leg) treatment(c channel, kind packet.Kind) (action, evidence) {
	switch {
	case g.peer.Opaque:
		return pass, proof
	case kind == packet.RTP && c == rtpChannel:
		return passAndMeasure, proof
	case kind == packet.RTCP && c == rtcpChannel:
		return passThroughHandler, proof
	case kind == packet.RTCP && g.peer.Mux:
		return passThroughHandler, hint
	case kind == packet.RTCP:
		return passThroughHandler, noEvidence
	case kind == packet.DTLS || kind == packet.ZRTP:
		return pass, hint
	}
	return discard, noEvidence
}

// handleRTCP returns nil if the Handler panics, since it may have left the
// datagram half edited or unfiltered.
func (g *leg) handleRTCP(at instant, datagram []byte) []byte {
	defer g.link.survive()
	return g.link.handler.RTCP(g.side, g.link.loop.clock.time(at), datagram)
}

// survive recovers from a panic in a Handler or a Cipher, and logs the link's first.
func (l *Link) survive() {
	cause := recover()
	if cause == nil {
		return
	}
	l.forwarder.metrics.panics.Inc()
	if !l.panicked {
		l.panicked = true
		l.forwarder.log.Error("handling a packet failed; the call goes on", "panic", cause, "stack", string(debug.Stack()))
	}
}
