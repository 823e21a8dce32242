package reports

import (
	"slices"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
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
		if !l.mayInject(to) {
			continue
		}
		if !waits && (s.hasQuery() || l.hasMedia(to, now)) {
			l.send(to, now, sender)
		}
		l.plan(to, now)
	}
}

// hasMedia reports whether either side still sends RTP. Reports that went on
// without any would keep a dead call from timing out at the next relay.
func (l *Line) hasMedia(to packet.Side, now time.Time) bool {
	since := now.Add(-l.sides[to].timeout())
	return l.quality.SentSince(to, since) || l.quality.SentSince(to.Other(), since)
}

// SendLast sends the reports that close a call.
func (l *Line) SendLast(now time.Time, sender Sender) {
	for _, to := range packet.Sides {
		if !l.mayInject(to) {
			continue
		}
		l.send(to, now, sender)
		if l.sides[to].knowsOwnSSRC { // RFC 3550 §7.2
			goodbye := compound.AppendCNAME(compound.Append(nil, &rtcp.ReceiverReport{SSRC: l.ssrc}), l.ssrc, l.call.cname)
			sender.SendRTCP(to, compound.Append(goodbye, &rtcp.Goodbye{Sources: []uint32{l.ssrc}}))
		}
	}
}

// send sends a compound packet of our own, if there is anything to put in it.
func (l *Line) send(to packet.Side, now time.Time, sender Sender) {
	as, borrowed := l.identity(to)
	if as.Left {
		return
	}
	work := scratches.Get().(*scratch)
	defer scratches.Put(work)
	made, ok := l.compose(work, to, as, now, maxDatagram)
	if !ok || !sender.SendRTCP(to, work.datagram) {
		return
	}
	if borrowed {
		l.lend(to, as)
	} else {
		l.sides[to].knowsOwnSSRC = true
	}
	l.noteInjected(to, now, made, len(work.datagram))
	work.compound.Load(work.datagram)
	l.quality.Sent(to, now, &work.compound)
}

// injection is what the relay has put into one datagram.
type injection struct {
	blocks []xr.Block
	// standsIn is true if its SR or RR speaks for the far end.
	standsIn bool
}

// compose leaves in work.datagram a compound of at most room bytes. ok is false
// if it has nothing to say.
func (l *Line) compose(work *scratch, to packet.Side, as quality.Identity, now time.Time, room int) (made injection, ok bool) {
	report, standsIn := l.standIn(to, as.SSRC, now)
	head := compound.AppendCNAME(compound.Append(work.datagram[:0], report), as.SSRC, as.CNAME)
	made = injection{l.report(work, to, now, room-len(head)), standsIn}
	work.datagram = appendBlocks(head, as.SSRC, made.blocks)
	return made, (standsIn || len(made.blocks) > 0) && len(work.datagram) <= room
}

// prependReport returns the far end's BYE, which came without a report to add to,
// behind a last compound of our own; or nil if there is none.
func (l *Line) prependReport(work *scratch, to packet.Side, now time.Time, goodbye []byte) []byte {
	as, borrowed := l.identity(to)
	if !borrowed || !l.mayInject(to) {
		return nil
	}
	made, ok := l.compose(work, to, as, now, maxDatagram-len(goodbye))
	if !ok {
		return nil
	}
	l.noteInjected(to, now, made, len(work.datagram)+len(goodbye))
	return slices.Concat(work.datagram, goodbye)
}

// appendReport returns the far end's compound, which work holds, with our blocks
// added under its SSRC, or nil if none are to be added.
func (l *Line) appendReport(work *scratch, to packet.Side, now time.Time, size int) []byte {
	s, in := &l.sides[to], &work.compound
	// Nothing may follow a BYE, so that is the last chance.
	if !l.asPeer(to) || s.next.IsZero() || !s.rested(now) && !in.Has(rtcp.TypeGoodbye) || !l.mayInject(to) {
		return nil
	}
	blocks := l.report(work, to, now, maxDatagram-size)
	if len(blocks) == 0 {
		return nil
	}
	// RFC 3550 §6.1: a BYE comes last.
	var goodbyes []byte
	out := make([]byte, 0, size+totalSize(blocks)+len(blocks)*compound.XROverhead)
	for _, p := range in.Packets {
		if p.Type == rtcp.TypeGoodbye {
			goodbyes = p.AppendUnpadded(goodbyes)
		} else {
			out = p.AppendUnpadded(out)
		}
	}
	out = append(appendBlocks(out, in.Packets[0].Sender(), blocks), goodbyes...)
	l.noteInjected(to, now, injection{blocks: blocks}, len(out))
	return out
}

// travelsAlone is true of the types that phones use, and that need no companion.
// Linphone reads only the first block of each XR packet.
func travelsAlone(t xr.Type) bool { return t >= xr.TypeReferenceTime && t <= xr.TypeVoIPMetrics }

// appendBlocks appends the XR packets for blocks.
func appendBlocks(dst []byte, sender uint32, blocks []xr.Block) []byte {
	var together []xr.Block
	for i, b := range blocks {
		if travelsAlone(b.Type()) {
			dst = compound.AppendXR(dst, sender, blocks[i:i+1])
		} else {
			together = append(together, b)
		}
	}
	return compound.AppendXR(dst, sender, together)
}

func (l *Line) noteInjected(to packet.Side, now time.Time, made injection, size int) {
	l.sides[to].last, l.sides[to].lastBytes = now, size
	if made.standsIn {
		l.call.counters.standIns.Inc()
	}
	for _, b := range made.blocks {
		l.call.counters.count(b.Type(), injected)
		l.call.ledgers[to].injected.AddBlock(b)
	}
}

// report makes the blocks for one side. Their packets take at most room bytes.
func (l *Line) report(work *scratch, to packet.Side, now time.Time, room int) []xr.Block {
	if room < roundTripBytes {
		return nil
	}
	blocks := l.roundTripBlocks(to, now)
	// Each of these has a packet, and the last is for those that travel together.
	room -= totalSize(blocks) + (len(blocks)+1)*compound.XROverhead
	if len(l.sides[to].Injectable) == 0 {
		return blocks
	}
	// Intervals end here even while the far end covers everything, so that they
	// are short if it stops.
	work.measurements = l.quality.AppendMeasurements(work.measurements[:0], to, now, l.asPeer(to))
	requests := l.missing(to, now)
	for _, r := range requests {
		if t := xr.Types(r.Token)[0]; travelsAlone(t) && t != xr.TypeReferenceTime {
			room -= len(work.measurements) * compound.XROverhead
		}
	}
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
