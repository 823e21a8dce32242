package quality

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
)

// How long audio that is due must be absent to be missing.
const (
	// neverTime is for audio that has not come since the answer or a resume, or
	// that the sender says it has sent. lateTime is for the former if it then comes.
	neverTime = 2 * time.Second
	lateTime  = 3 * time.Second
	// stopTime is for audio that stops without a reason being known. It leaves time to hang up.
	stopTime = 5 * time.Second
	// pauseTime takes its place if the sender may be suppressing silence.
	pauseTime = 15 * time.Second
)

const (
	// reportTime is the longest between two RTCP reports (RFC 3550 §6.3.1).
	reportTime = 7500 * time.Millisecond
	// stragglerTime is how long early media or hold music may run on after new SDP.
	stragglerTime = 500 * time.Millisecond
	// inFlight is how many packets a sender's count and ours may differ by, for nothing.
	inFlight = 10
)

// evidence is what the packet that ends a silence tells of it.
type evidence uint8

const (
	// unknown is also for a silence that no packet has ended.
	unknown evidence = iota
	// unbroken sequence numbers show that nothing was sent.
	unbroken
	// counted is for skipped numbers, which are counted as lost or dropped.
	counted
)

// presence holds what tells a side's missing audio from its pauses.
type presence struct {
	// longestPause is the longest wait between two packets that were sent in a row.
	longestPause time.Duration
	// pausesUnannounced is true of a sender that falls silent without saying so, and
	// refreshes of one that goes on sending silence descriptors.
	pausesUnannounced, refreshes bool

	// These are from the sender's SRs. unseen counts the packets that they
	// say were sent in the present silence.
	reports, miscounts bool
	ssrc, claimed      uint32
	arrived, unseen    int64
	// idleUntil is when its RTCP last showed that it was sending nothing; 0 if it has not.
	idleUntil time.Duration
	// reported is when its latest SR or RR came, and interval the longest wait for one.
	reported, interval time.Duration
}

// forget ends the present silence.
func (p *presence) forget() { p.unseen, p.idleUntil = 0, 0 }

// endSilence takes a packet that came after a wait. A wait within due audio and
// with unbroken numbers teaches how the sender pauses.
func (p *presence) endSilence(i interruption, d due) {
	p.forget()
	if i.evidence != unbroken || !d.now || i.from <= d.since {
		return
	}
	p.refreshes = p.refreshes || i.announced && i.continued
	if length := min(i.length(), i.sampled); length >= 2*briefPause {
		p.pausesUnannounced = p.pausesUnannounced || !i.announced && length < stopTime
		p.longestPause = max(p.longestPause, min(length, windowTime))
	}
}

// readSender takes what a side's own SR or RR shows of its sending.
func (l *Line) readSender(f *flow, now time.Duration, report compound.Packet) {
	p := &f.presence
	if p.reported > 0 {
		p.interval = max(p.interval, l.call.watched(span{p.reported, now}))
	}
	p.reported = now
	silent := now-max(l.interruptionAfter(f.current, now).from, f.due.since) >= time.Second
	if report.Type != rtcp.TypeSenderReport {
		// A sender turns to RRs when it stops (RFC 3550 §6.4), but many end with an empty one.
		if silent && p.reports && !p.miscounts && p.unseen < inFlight && (p.idleUntil > 0 || hasBlocks(report)) {
			p.idleUntil = now
		}
		return
	}
	var arrived int64
	if s := f.find(report.Sender()); s != nil {
		arrived = s.sent()
	}
	first := !p.reports || p.ssrc != report.Sender()
	if first {
		p.claimed, p.arrived = 0, 0
	}
	claimed, came := int64(int32(report.SenderPackets()-p.claimed)), arrived-p.arrived
	p.reports, p.ssrc, p.claimed, p.arrived = true, report.Sender(), report.SenderPackets(), arrived
	if came >= 5*inFlight {
		p.miscounts = claimed < came/2
	}
	// A first count may be of packets from before we began to watch.
	if !silent || p.miscounts || first && claimed-came >= inFlight {
		return
	}
	if p.unseen += max(claimed-came, 0); p.unseen < inFlight {
		p.idleUntil = now
	}
}

func hasBlocks(report compound.Packet) bool {
	for range report.Receptions() {
		return true
	}
	return false
}

// noteSilence keeps what an interruption means, now that a packet has ended it.
func (l *Line) noteSilence(f *flow, i interruption) {
	e, ok := l.judgeSilence(f, i)
	if e.symptom == neverCame {
		limit := lateTime
		if i.evidence == unbroken && f.presence.mayHaveStopped(i.announced) {
			limit = reportTime // it may have been in a pause all along
		}
		e.symptom, ok = cameLate, l.call.watched(e.span) >= limit
	}
	l.note(f, e, ok)
}

// noteOpen keeps what a flow lacks at the end of a stretch of due audio.
func (l *Line) noteOpen(f *flow, end time.Duration) {
	e, ok := l.judgeSilence(f, l.interruptionAfter(f.current, end))
	l.note(f, e, ok)
	e, ok = f.receipt.unheardUntil(end)
	l.note(f, e, ok)
}

// judgeSilence says what an interruption means. ok is false if it means nothing.
func (l *Line) judgeSilence(f *flow, i interruption) (e episode, ok bool) {
	if !f.due.now || i.evidence == counted {
		return e, false
	}
	p := &f.presence
	e = episode{span: span{max(i.from, f.due.since), i.to}, stage: inbound, symptom: stopped}
	length := l.call.watched(e.span)
	isIdle := p.idleUntil > 0 && l.call.watched(span{p.idleUntil, i.to}) < 2*max(reportTime, p.interval)
	switch {
	case !l.hasBegun(f, i):
		e.from, e.symptom = f.due.since, neverCame
		return e, length >= neverTime || l.call.timedOut
	case i.evidence == unknown && l.call.timedOut:
		return e, true
	case i.evidence == unknown && p.unseen >= inFlight:
		return e, length >= neverTime
	case i.evidence == unbroken || isIdle:
		e.symptom = withheld
		// Short pauses are no news from a sender that suppresses silence.
		return e, length >= windowTime || length >= neverTime && !i.announced && !p.pausesUnannounced
	case i.announced && i.previous.meter.Tally().PacketTime == 0:
		return e, false // it has only ever sent comfort noise, which is a finding of its own
	}
	return e, length >= p.patience(i.announced)
}

// hasBegun reports whether, before an interruption, audio had come since it became due.
func (l *Line) hasBegun(f *flow, i interruption) bool {
	switch {
	case i.previous == nil:
		return false
	case i.announced || l.call.offset(i.previous.first) >= f.due.since:
		return i.from >= f.due.since
	}
	return i.from > f.due.since+stragglerTime
}

// mayHaveStopped reports whether a sender may be sending nothing at all, as is its
// habit in pauses.
func (p *presence) mayHaveStopped(announced bool) bool {
	return announced && !p.refreshes || !announced && p.pausesUnannounced
}

// patience returns for how long a sender may be silent with nothing to explain it.
func (p *presence) patience(announced bool) time.Duration {
	switch {
	case p.mayHaveStopped(announced):
		return max(pauseTime, 3*p.longestPause)
	case announced:
		return max(reportTime, 3*p.longestPause)
	case p.reports: // its next report may explain it
		return reportTime
	}
	return stopTime
}
