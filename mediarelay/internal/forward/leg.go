package forward

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// handoverPause is three packets' time, so that a source that is sending is never displaced.
const handoverPause = 60 * time.Millisecond

// channel is one port of a pair, and its distance from the even one.
type channel uint8

const (
	rtpChannel channel = iota
	rtcpChannel
)

// A leg is the half of a link that faces one side.
type leg struct {
	link    *Link
	sockets [2]socket
	local   netip.AddrPort // of the RTP port; invalid until open
	// shortcut is nil in the userspace forwarder.
	shortcut shortcut
	side     packet.Side

	// Guarded by loop.mu.

	// catchingUp is true while the RTP socket is read for packets that are missing
	// from the sequence numbers which the kernel has reported.
	catchingUp bool
	// dropped counts what we lost on the RTP port since the last observation.
	dropped                                                   uint32
	mediaLimiter, rtcpLimiter, cipherLimiter, terminalLimiter limiter
	// overflows is each socket's total, as far as it has been counted.
	overflows [2]uint32
	progress  flowProgress
	batch     batch

	// Guarded by link.mu.

	peer    Peer
	latches [2]latch
	// strangers is nil until RTP is refused while the peer is silent.
	strangers *strangers

	// signalled copies the RTP latch's SDP address, for other links to read without a lock.
	signalled atomic.Pointer[netip.AddrPort]
	// errors counts, by channel, the datagrams that were not forwarded.
	errors [2]atomic.Uint32
}

func (g *leg) open(local netip.AddrPort) (err error) {
	f := g.link.forwarder
	if g.local, g.sockets, err = f.ports.take(local, g); err != nil {
		return err
	}
	f.metrics.ports.Add(2)
	if f.newShortcut != nil {
		g.shortcut = f.newShortcut(g)
	}
	return nil
}

func (g *leg) close() {
	if !g.local.IsValid() {
		return
	}
	if g.shortcut != nil {
		g.shortcut.close()
	}
	g.link.forwarder.ports.release(g.local, g.sockets)
	g.link.forwarder.metrics.ports.Sub(2)
}

func (g *leg) other() *leg { return &g.link.legs[g.side.Other()] }

func (g *leg) configure(p Peer) {
	p.RTP, p.RTCP, p.Offered = unmap(p.RTP), unmap(p.RTCP), unmap(p.Offered)
	p.Signalling, p.Advertised = p.Signalling.Unmap(), p.Advertised.Unmap()
	was := g.peer.addresses()
	if p == (Peer{}) || p.Latch != g.peer.Latch {
		g.latches, was = [2]latch{}, [2]netip.AddrPort{}
	}
	for c := range g.latches {
		// A peer that has changed network may give the same private address in its SDP.
		if k := &g.latches[c]; k.trust == signallingHost && p.Signalling != g.peer.Signalling {
			k.trust = anyHost
		}
	}
	g.peer = p
	for c, addr := range p.addresses() {
		if addr != was[c] {
			g.latches[c].signal(addr, now())
		}
	}
	g.signalled.Store(new(g.latches[rtpChannel].signalled))
	if p.Advertised.IsValid() {
		g.link.forwarder.ports.alias(p.Advertised, g.local.Addr())
	}
}

// addresses returns those in the SDP, by channel.
func (p *Peer) addresses() [2]netip.AddrPort { return [2]netip.AddrPort{p.RTP, p.RTCP} }

// admit reports whether a datagram is the peer's, and lets k, the channel's latch
// or a copy, learn from it if it may.
func (g *leg) admit(k *latch, c channel, from netip.AddrPort, e evidence, at instant) bool {
	switch {
	case from == k.source:
		k.evidence, k.heard = max(k.evidence, e), at
		return true
	case from != k.signalled && (c == rtpChannel && from == g.peer.Offered || g.peer.Terminal.checked(c, from)):
		return true
	case g.peer.Latch == LatchHandover && e == proof && g.hasMoved(k, c, from, at):
		k.source, k.trust, k.evidence, k.since, k.heard = from, g.trust(c, from), e, at, at
		return true
	}
	return k.admit(from, g.trust(c, from), e, at, silences[c])
}

// hasMoved reports whether LatchHandover takes a new source for the peer's. RTCP follows RTP.
func (g *leg) hasMoved(k *latch, c channel, from netip.AddrPort, at instant) bool {
	rtp := &g.latches[rtpChannel]
	if c == rtcpChannel {
		return from.Addr() == rtp.source.Addr() && k.heard < rtp.since
	}
	return k.source.IsValid() && at-k.heard >= handoverPause && !slices.Contains(k.retired(), from)
}

// latched follows a change in what a channel's latch has learned.
func (g *leg) latched(c channel) {
	rtp, rtcp := &g.latches[rtpChannel], &g.latches[rtcpChannel]
	if rtcp.trust == unnamedHost && rtcp.source.Addr() != rtp.source.Addr() {
		rtcp.forget() // it was believed only as coming from RTP's host
	}
	if k := &g.latches[c]; k.source.IsValid() {
		g.debug("media source latched", c, k.source, grounds[k.trust])
	}
	g.link.updateShortcuts()
	if c == rtpChannel && rtp.source != rtp.signalled && g.link.onLatch != nil {
		g.link.onLatch()
	}
}

// trust says how well a source matches what signalling has said.
func (g *leg) trust(c channel, from netip.AddrPort) trust {
	k, rtp := &g.latches[c], &g.latches[rtpChannel]
	switch addr := from.Addr(); {
	case g.peer == Peer{}:
		return untrusted
	case from == k.signalled:
		return exactMatch
	case g.peer.Latch == LatchOff:
		return untrusted
	case addr == k.signalled.Addr() || addr == rtp.signalled.Addr():
		return sdpHost
	case addr == g.peer.Signalling:
		return signallingHost
	case g.peer.Latch == LatchNAT && g.mayBeBehindNAT(c, from):
		return unnamedHost
	case g.peer.Latch != LatchAny && g.peer.Latch != LatchHandover:
		return untrusted
	case c == rtcpChannel && rtp.source.IsValid() && addr != rtp.source.Addr():
		return untrusted // RTP has shown which host the peer is
	}
	return anyHost
}

func unmap(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}
