package forward

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// inFlight is how long after an address change a packet from the old source is
// taken to have been sent before the change.
const inFlight = time.Second

// maxRetired is how many addresses of earlier SDP a latch remembers: the forks of a call.
const maxRetired = 8

// silences says, by channel, when a source has stopped.
var silences = [2]time.Duration{rtpChannel: time.Second, rtcpChannel: 15 * time.Second}

// trust ranks a source by how well it matches what signalling has said.
type trust uint8

const (
	untrusted   trust = iota
	unnamedHost       // by LatchNAT
	formerSource
	anyHost
	signallingHost
	sdpHost
	exactMatch
)

// evidence ranks a datagram by what it shows about its source.
type evidence uint8

const (
	// noEvidence teaches nothing.
	noEvidence evidence = iota
	// hint, such as a DTLS or ZRTP handshake, must be answered before media can
	// flow. It says where to send until media says otherwise.
	hint
	// proof is what the port is for: valid RTP, or RTCP on its own port.
	proof
)

// A latch learns the one source from which a peer uses one of our ports. It
// keeps that source until the SDP changes, a better one appears, or it falls
// silent while another sends.
type latch struct {
	source netip.AddrPort
	// since is when the source was learned, and heard when it last sent.
	since, heard instant
	trust        trust
	evidence     evidence

	// signalled is the last real address that the SDP gave, which outlasts hold.
	signalled netip.AddrPort

	// past is nil until signalled first changes, as in most calls it never does.
	past *moves
}

// moves is what a latch remembers of the peer's earlier addresses.
type moves struct {
	// retired holds what signalled has been, latest last.
	retired []netip.AddrPort
	// former was the source until signalled last changed, at movedAt.
	former  netip.AddrPort
	movedAt instant
}

func (k *latch) retired() []netip.AddrPort {
	if k.past == nil {
		return nil
	}
	return k.past.retired
}

// signal takes an address that the SDP has changed to.
func (k *latch) signal(addr netip.AddrPort, now instant) {
	held := addr.Addr().IsUnspecified()
	if !held && addr != k.signalled {
		if k.signalled.IsValid() {
			retired := k.retired()
			retired = append(retired[max(len(retired)+1-maxRetired, 0):], k.signalled)
			k.past = &moves{retired, cmp.Or(k.source, k.signalled), now}
		}
		k.signalled = addr
	}
	if k.source.IsValid() && k.source == k.signalled {
		k.trust = exactMatch
		return
	}
	k.forget()
}

func (k *latch) forget() { k.source, k.trust, k.evidence = netip.AddrPort{}, untrusted, noEvidence }

// admit reports whether a datagram from other than the source is the peer's, and
// learns from it if it may.
func (k *latch) admit(from netip.AddrPort, t trust, e evidence, at instant, silence time.Duration) bool {
	switch {
	case t == untrusted:
		return false
	case t == exactMatch || k.past == nil:
	case slices.Contains(k.past.retired, from):
		e = noEvidence // the peer has said that it left there
	case from == k.past.former:
		// A NAT may keep the source across the change, so it can be learned
		// again, but only if it persists, and it yields to any other.
		t = min(t, formerSource)
		if at-k.past.movedAt < inFlight {
			e = noEvidence
		}
	}
	if e != noEvidence && k.yieldsTo(t, e) || e == proof && k.gaveWayTo(from, t, at, silence) {
		k.source, k.trust, k.evidence, k.since, k.heard = from, t, e, at, at
		return true
	}
	return t == exactMatch || !k.source.IsValid()
}

func (k *latch) yieldsTo(t trust, e evidence) bool {
	if e == k.evidence || t == formerSource || k.trust == formerSource {
		return t > k.trust
	}
	return e > k.evidence
}

// gaveWayTo reports whether the source, not being the SDP's own, has been silent
// for long enough to be replaced. One that had lasted, and so may just be pausing,
// is not replaced by another host that signalling has never named.
func (k *latch) gaveWayTo(from netip.AddrPort, t trust, at instant, silence time.Duration) bool {
	lasted := k.heard-k.since >= silence
	switch {
	case k.trust == exactMatch || at-k.heard < silence || t == formerSource:
		return false
	case t == unnamedHost:
		return !lasted || from.Addr() == k.source.Addr() || k.past != nil && k.source == k.past.former
	}
	return t > anyHost || !lasted
}

// knows reports whether from is the learned or the signalled source.
func (k *latch) knows(from netip.AddrPort) bool { return from == k.source || from == k.signalled }

// mediaSource returns the source if media has proved it.
func (k *latch) mediaSource() netip.AddrPort {
	if k.evidence != proof {
		return netip.AddrPort{}
	}
	return k.source
}
