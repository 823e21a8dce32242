package quality

import (
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr"
)

// RTCP reads a datagram that was seen passing from one side to the other.
func (l *Line) RTCP(from packet.Side, at time.Time, datagram []byte) {
	var c compound.Compound
	l.Received(from, at, datagram, &c)
	l.Sent(from.Other(), at, &c)
}

// Received reads a datagram from one side, and leaves it divided in c. A relay then
// tells Sent what it passed on.
func (l *Line) Received(from packet.Side, at time.Time, datagram []byte, c *compound.Compound) {
	if l.encrypted {
		*c = compound.Compound{Encrypted: true}
		return
	}
	c.Load(datagram)
	if c.Encrypted != l.sawSRTCP && c.Malformed == 0 {
		l.sawSRTCP = c.Encrypted
		l.forgetFormats()
	}
	ownReport := func(p compound.Packet) bool { return p.IsReport() && l.IsOwnReport(from, p) }
	if i := slices.IndexFunc(c.Packets, ownReport); i >= 0 && !l.call.legs[from].belief.refused {
		l.readSender(&l.flows[from], l.call.offset(at), c.Packets[i])
		l.readReceipt(from, l.call.offset(at), c)
	}
	for _, p := range c.Packets {
		switch {
		case p.IsReport():
			l.readReport(from, at, p)
		case p.Type == rtcp.TypeSourceDescription:
			l.flows[from].readNames(p)
		case p.Type == rtcp.TypeGoodbye:
			for ssrc := range p.Leaving() {
				l.flows[from].setLeft(ssrc, true)
			}
		}
		for _, b := range p.Blocks {
			l.call.legs[from].received.AddBlock(b)
		}
	}
	for _, b := range c.Usable {
		l.readBlock(from, at, b)
	}
}

func (l *Line) readReport(from packet.Side, at time.Time, p compound.Packet) {
	own, far := &l.flows[from], &l.flows[from.Other()]
	if !own.reporter.known || own.reporter.SSRC != p.Sender() {
		own.reporter = Identity{SSRC: p.Sender(), known: true}
	}
	own.setLeft(p.Sender(), false)
	if s := own.find(p.Sender()); s != nil && p.Type == rtcp.TypeSenderReport {
		s.sender.ntp, s.sender.rtp = p.SenderClock()
		s.sender.latest = l.call.offset(at)
		if s.sender.firstArrival.IsZero() {
			s.sender.firstArrival = at
		}
	}
	for r := range p.Receptions() {
		if s := own.stamps.find(r.LastSenderReport); s != nil && s.ssrc == r.SSRC {
			l.sampleRoundTrip(from, at, s, r.Delay)
		}
		if s, numbered := far.reportedAs(r.SSRC); s != nil {
			l.takeReception(s, numbered, l.call.offset(at), r)
		}
	}
}

func (l *Line) readBlock(from packet.Side, at time.Time, b xr.Block) {
	for _, r := range b.Replies() {
		// pjsip addresses its answer to its RTP peer, whoever asked.
		if s := l.flows[from].stamps.find(r.LastRR); s != nil {
			l.sampleRoundTrip(from, at, s, r.Delay)
		}
	}
	if ssrc, ok := b.Source(); ok && b.Type().Token() != "" {
		if s, _ := l.flows[from.Other()].reportedAs(ssrc); s != nil {
			s.claims.keep(b)
		}
	}
}

// Sent notes when each SR and block 4 left for a side, so that its echo gives
// the round trip of that leg alone.
func (l *Line) Sent(to packet.Side, at time.Time, c *compound.Compound) {
	stamps := &l.flows[to].stamps
	for _, p := range c.Packets {
		if p.Type == rtcp.TypeSenderReport {
			ntp, _ := p.SenderClock()
			stamps.add(p.Sender(), uint32(ntp>>16), at)
		}
		for _, b := range p.Blocks {
			if middle, ok := b.ReferenceTime(); ok {
				stamps.add(p.Sender(), middle, at)
			}
		}
	}
}

func (l *Line) sampleRoundTrip(from packet.Side, at time.Time, echoed *stamp, held uint32) {
	peer := &l.call.legs[from]
	if rtt, ok := l.flows[from].stamps.roundTrip(echoed, held, at); ok && peer.weighRoundTrip(rtt, held) {
		peer.rtt.add(at, rtt)
	}
}
