package quality

import (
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
	for _, p := range c.Packets {
		switch {
		case p.IsReport():
			l.readReport(from, at, p)
		case p.Type == rtcp.TypeSourceDescription:
			l.readNames(from, p)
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
	if s := own.find(p.Sender()); s != nil && p.Type == rtcp.TypeSenderReport {
		s.sender.ntp, s.sender.rtp = p.SenderClock()
		if s.sender.firstArrival.IsZero() {
			s.sender.firstArrival = at
		}
	}
	if far.current != nil {
		far.current.expectReception(at)
	}
	for r := range p.Receptions() {
		l.sampleRoundTrip(from, at, r.SSRC, r.LastSenderReport, r.Delay)
		if s := far.find(r.SSRC); s != nil {
			highest := uint16(r.LastSequenceNumber)
			if l.Shift != nil {
				highest -= l.Shift(from, r.SSRC)
			}
			s.takeReception(at, r, highest)
		}
	}
}

func (l *Line) readNames(from packet.Side, p compound.Packet) {
	f := &l.flows[from]
	for ssrc, cname := range p.CNAMEs() {
		if f.reporter.SSRC == ssrc {
			f.reporter.CNAME = cname
		}
		if s := f.find(ssrc); s != nil {
			s.cname = cname
		}
	}
}

func (l *Line) readBlock(from packet.Side, at time.Time, b xr.Block) {
	for _, r := range b.Replies() {
		l.sampleRoundTrip(from, at, r.SSRC, r.LastRR, r.Delay)
	}
	if ssrc, ok := b.Source(); ok && b.Type().Token() != "" {
		if s := l.flows[from.Other()].find(ssrc); s != nil {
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

func (l *Line) sampleRoundTrip(from packet.Side, at time.Time, ssrc, echoed, held uint32) {
	if rtt, ok := l.flows[from].stamps.roundTrip(ssrc, echoed, held, at); ok {
		l.call.legs[from].rtt.add(at, rtt)
	}
}
