package forward

import (
	"net/netip"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// maxStrangers is how many refused sources a leg follows at once.
	maxStrangers = 4
	// maxStep is how far apart the sequence numbers of a run may be, to allow for loss.
	maxStep = 8
	// latchingRun is how many packets in sequence show a source to be sending RTP (RFC 3550 §A.1).
	latchingRun = 3
	// notableRun is how many make a Refusal, and alarmingRun how many call Spec.OnRefusal.
	notableRun, alarmingRun = 10, 50
)

// A Refusal is RTP that was dropped as a stranger's while the peer sent none.
// The stranger may well be the peer.
type Refusal struct {
	From    netip.AddrPort
	Packets uint32
}

// strangers follows the RTP that a leg refuses while its peer is silent.
type strangers struct {
	runs [maxStrangers]run
	// notable is the latest run that grew long enough to be reported.
	notable run
}

// A run is one source's RTP packets, in sequence.
type run struct {
	Refusal
	first, last instant
	ssrc        uint32
	sequence    uint16
}

// add takes in a packet, and returns the run that it is part of.
func (s *strangers) add(d *datagram) *run {
	var o meter.Observation
	packet.ParseRTP(d.bytes, &o)
	r := s.place(d.from, d.at)
	step := o.Sequence - r.sequence
	if r.From != d.from || r.Packets < latchingRun && (r.ssrc != o.SSRC || step == 0 || step > maxStep) {
		*r = run{Refusal: Refusal{From: d.from}, first: d.at}
	}
	r.Packets++
	r.last, r.ssrc, r.sequence = d.at, o.SSRC, o.Sequence
	return r
}

// place returns a source's run, or else the one to give up for it: one that has ended, or the shortest.
func (s *strangers) place(from netip.AddrPort, at instant) *run {
	shortest := &s.runs[0]
	for i := range s.runs {
		r := &s.runs[i]
		if r.Packets < latchingRun && at-r.last >= silences[rtpChannel] || at-r.last >= silences[rtcpChannel] {
			*r = run{}
		}
		if r.From == from {
			return r
		}
		if r.Packets < shortest.Packets {
			shortest = r
		}
	}
	return shortest
}

// sendsRTP reports whether a source has sent a run. s may be nil.
func (s *strangers) sendsRTP(from netip.AddrPort) bool {
	if s == nil {
		return false
	}
	for i := range s.runs {
		if r := &s.runs[i]; r.From == from {
			return r.Packets >= latchingRun
		}
	}
	return false
}

// refuseRTP counts a stranger's RTP, and follows it if the peer is silent. The caller holds link.mu.
func (g *leg) refuseRTP(d *datagram) {
	g.link.forwarder.metrics.stranger.Inc()
	k := &g.latches[rtpChannel]
	talking := k.mediaSource().IsValid() && d.at-k.heard < silences[rtpChannel]
	if talking || !k.signalled.IsValid() {
		return
	}
	if g.strangers == nil {
		g.strangers = new(strangers)
	}
	r := g.strangers.add(d)
	if r.Packets == notableRun {
		g.debug("media source refused", rtpChannel, d.from, "the trunk's latch setting does not take it for the peer")
	}
	if k.heard > r.first && r.Packets > latchingRun { // the peer only paused
		r.first, r.Packets = d.at, latchingRun
	}
	if r.Packets >= notableRun && r.Packets >= g.refusal().Packets {
		g.strangers.notable = *r
		if r.Packets == alarmingRun && g.link.onRefusal != nil {
			g.link.onRefusal()
		}
	}
}

// refusal returns the zero Refusal if the peer has since been heard from
// elsewhere, which shows that the stranger was one. The caller holds link.mu.
func (g *leg) refusal() Refusal {
	if g.strangers == nil {
		return Refusal{}
	}
	r, k := &g.strangers.notable, &g.latches[rtpChannel]
	if k.heard > r.first && k.source != r.From {
		return Refusal{}
	}
	return r.Refusal
}

// Refusal returns what was refused while a side was silent; zero if nothing was.
func (l *Link) Refusal(side packet.Side) Refusal {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.legs[side].refusal()
}

// mayBeBehindNAT reports whether LatchNAT takes a source that signalling has not named for the peer.
func (g *leg) mayBeBehindNAT(c channel, from netip.AddrPort) bool {
	rtp := &g.latches[rtpChannel]
	switch {
	case !Private(rtp.signalled.Addr()):
		return false
	case rtp.trust == unnamedHost && from.Addr() == rtp.source.Addr():
		return true // its RTCP, or a new port that the NAT has given it
	case max(rtp.trust, g.latches[rtcpChannel].trust) > unnamedHost:
		return false
	case g.peer.Opaque: // T.38 is no RTP, so only the audio before it can show the host
		return rtp.past != nil && from.Addr() == rtp.past.former.Addr()
	}
	return c == rtpChannel && g.strangers.sendsRTP(from)
}

// The ranges behind a carrier's NAT (RFC 6598) and behind 464XLAT (RFC 7335).
var carrierRange, translatedRange = netip.MustParsePrefix("100.64.0.0/10"), netip.MustParsePrefix("192.0.0.0/29")

// Private reports whether an address is of a kind that is used behind a NAT.
func Private(addr netip.Addr) bool {
	return addr.IsPrivate() || carrierRange.Contains(addr) || translatedRange.Contains(addr)
}
