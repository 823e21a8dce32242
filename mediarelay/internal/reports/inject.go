package reports

import (
	"cmp"
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr"
)

// maxDatagram fits IPv6's smallest MTU, with room for the headers and for SRTCP.
const maxDatagram = 1200

// Sender sends RTCP to one side of a line, and reports whether it left. It must
// not keep the datagram.
type Sender interface {
	SendRTCP(to packet.Side, datagram []byte) bool
}

// SendDue sends each side whose time has come what it is owed and is not getting.
func (l *Line) SendDue(now time.Time, sender Sender) {
	for _, to := range packet.Sides {
		s := &l.sides[to]
		if s.next.IsZero() || now.Before(s.next) {
			continue
		}
		s.next = time.Time{}
		// Blocks under the far end's SSRC wait for its packets, while it sends any.
		waits := l.asPeer(to) && s.recent(now, s.farEndReported)
		if l.mayInject(to) && !waits {
			l.send(to, now, sender)
		}
		if len(s.Injectable) > 0 || !s.query.arrived.IsZero() {
			s.plan(now, l.bandwidthShare(to))
		}
	}
}

// SendLast sends the reports that close a call.
func (l *Line) SendLast(now time.Time, sender Sender) {
	for _, to := range packet.Sides {
		if l.mayInject(to) {
			l.send(to, now, sender)
		}
	}
}

// send makes a compound packet of our own, if there is anything to put in it.
func (l *Line) send(to packet.Side, now time.Time, sender Sender) {
	ssrc, cname := l.ssrc, l.call.cname
	if far, known := l.quality.Identity(to.Other()); known && l.asPeer(to) {
		ssrc, cname = far.SSRC, cmp.Or(far.CNAME, cname)
	}
	work := scratches.Get().(*scratch)
	defer scratches.Put(work)
	preamble := compound.AppendPreamble(work.datagram[:0], ssrc, cname)
	blocks := l.report(work, to, now, maxDatagram-len(preamble)-compound.XROverhead)
	if len(blocks) == 0 {
		return
	}
	work.datagram = compound.AppendXR(preamble, ssrc, blocks)
	if sender.SendRTCP(to, work.datagram) {
		l.noteInjected(to, now, blocks, len(work.datagram))
		work.compound.Load(work.datagram)
		l.quality.Sent(to, now, &work.compound)
	}
}

// appendReport returns the far end's compound, which work holds, with our blocks
// added under its SSRC, or nil if none are to be added.
func (l *Line) appendReport(work *scratch, to packet.Side, now time.Time, size int) []byte {
	s, in := &l.sides[to], &work.compound
	if !l.asPeer(to) || s.next.IsZero() || !s.rested(now) || !l.mayInject(to) {
		return nil
	}
	blocks := l.report(work, to, now, maxDatagram-size-compound.XROverhead)
	if len(blocks) == 0 {
		return nil
	}
	// RFC 3550 §6.1: a BYE comes last.
	var out, goodbyes []byte
	for _, p := range in.Packets {
		if p.Type == rtcp.TypeGoodbye {
			goodbyes = p.AppendUnpadded(goodbyes)
		} else {
			out = p.AppendUnpadded(out)
		}
	}
	out = append(compound.AppendXR(out, in.Packets[0].Sender(), blocks), goodbyes...)
	l.noteInjected(to, now, blocks, len(out))
	return out
}

func (l *Line) noteInjected(to packet.Side, now time.Time, blocks []xr.Block, size int) {
	l.sides[to].last, l.sides[to].lastBytes = now, size
	for _, b := range blocks {
		l.call.counters.count(b.Type(), injected)
		l.call.ledgers[to].injected.AddBlock(b)
	}
}

// report makes the blocks for one side, in at most room bytes.
func (l *Line) report(work *scratch, to packet.Side, now time.Time, room int) []xr.Block {
	if room < roundTripBytes {
		return nil
	}
	blocks := l.roundTripBlocks(to, now)
	room -= totalSize(blocks)
	if len(l.sides[to].Injectable) == 0 {
		return blocks
	}
	// Intervals end here even while the far end covers everything, so that they
	// are short if it stops.
	work.measurements = l.quality.AppendMeasurements(work.measurements[:0], to, now, l.asPeer(to))
	requests := l.missing(to, now)
	for i := range work.measurements {
		made := xr.Make(&work.measurements[i], requests, room/(len(work.measurements)-i))
		blocks = append(blocks, made...)
		room -= totalSize(made)
	}
	return blocks
}

// missing returns what a side is owed and the far end is not seen sending.
func (l *Line) missing(to packet.Side, now time.Time) []xr.Request {
	s := &l.sides[to]
	covered := func(t xr.Type) bool { return s.recent(now, s.farEndSent.last(t)) && !l.replaces(to, t) }
	useless := func(t xr.Type) bool {
		return slices.ContainsFunc(t.Companions(), func(c xr.Type) bool { return l.denies(to, c) })
	}
	var requests []xr.Request
	for _, token := range s.Injectable {
		types := xr.Types(token.Name)
		if !slices.ContainsFunc(types, covered) && !slices.ContainsFunc(types, useless) {
			requests = append(requests, xr.Request{Token: token.Name, Args: token.Args})
		}
	}
	return requests
}

func totalSize(blocks []xr.Block) (size int) {
	for _, b := range blocks {
		size += len(b)
	}
	return size
}
