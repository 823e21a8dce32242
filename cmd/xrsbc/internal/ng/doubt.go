package ng

import (
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// A proxy sends the same delete for a BYE, for a fork that lost and for a request that was
// refused in mid-call. So an answered call is still forwarded after one, and its RTP
// decides: whoever sends a BYE stops sending that (RFC 3261 §15.1.1).

const (
	// defaultGrace is how long after a delete the RTP is judged, by the latter half of that time.
	defaultGrace = 2 * time.Second
	// maxOverrun is how long RTP may go on after what may have been a BYE. It is rtpengine's delete-delay.
	maxOverrun = 30 * time.Second
)

// cause is what may lie behind the delete of an answered call. It is saved as a number.
type cause uint8

const (
	refusedOffer cause = iota
	failedFork
	// byeOrThisFork is for a delete with the first offer's via-branch, which some scripts give a BYE too.
	byeOrThisFork
	byeOrUnknown
)

func (c cause) mayBeBye() bool { return c >= byeOrThisFork }

// doubt is what is known of a delete that has yet to be judged.
type doubt struct {
	Cause cause
	// Patience is how long after Deleted a call may flow if that may have been its BYE, or else be silent.
	Patience time.Duration
	// Witnesses are the sides that were sending RTP, and might have sent a BYE.
	Witnesses [2]bool
}

// doubt notes the delete of an answered call, and returns the record so far.
func (b *branch) doubt(cmd *command, reoffered bool) *record.Call {
	cfg, now := b.call.owner.server.config(), time.Now()
	from, tag := b.call.parties(cmd)
	since := now.Add(-cfg.Grace / 2)
	d := doubt{Cause: byeOrUnknown, Patience: maxOverrun}
	switch {
	// One refusal can bring several deletes, and glare brings two refusals.
	case reoffered || !b.Deleted.IsZero() && b.Doubt.Cause == refusedOffer:
		d = doubt{Cause: refusedOffer, Patience: cfg.DeleteDelay}
		// A peer may stop its RTP as it offers hold or fax.
		since = slices.MaxFunc([]time.Time{since, b.Signalled, b.Deleted}, time.Time.Compare)
	case cmd.status >= 300:
		d = doubt{Cause: failedFork, Patience: cfg.DeleteDelay}
	case tag != "" && tag != b.calleeTag():
		d.Cause = failedFork
	case b.Via != "" && cmd.via == b.Via && !b.confirmed():
		d.Cause = byeOrThisFork
	}
	d.Patience = *cmp.Or(cmd.deleteDelay, &d.Patience)
	for _, side := range sides {
		d.Witnesses[side] = (side == from || !cmd.hasTag()) && b.session.SentSince(side, since)
	}
	b.Deleted, b.Doubt = now, d
	b.wakeAfter(min(cfg.Grace, d.Patience))
	if d.Cause.mayBeBye() {
		return b.session.Conclude()
	}
	return b.session.Snapshot()
}

// judge ends a deleted call, keeps it, or waits longer.
func (b *branch) judge(now time.Time) {
	d, waited := b.Doubt, now.Sub(b.Deleted)
	var flows, stopped bool
	for _, side := range sides {
		sends := b.session.SentSince(side, now.Add(-waited/2))
		flows, stopped = flows || sends, stopped || d.Witnesses[side] && !sends
	}
	switch {
	case stopped || !flows && (d.Cause.mayBeBye() || waited >= d.Patience):
		b.timeOut(record.Timeout)
	case !flows:
		b.wakeAfter(d.Patience - waited)
	case !d.Cause.mayBeBye():
		b.keep()
	default:
		b.overrun(now, d.Patience-waited)
	}
}

// overrun moves the end of a call up to now, as its RTP has gone on, and ends it if no time is left.
func (b *branch) overrun(now time.Time, left time.Duration) {
	o := b.call.owner
	b.session.Connect()
	b.Deleted, b.Doubt = now, doubt{Cause: b.Doubt.Cause, Patience: left}
	if left > 0 {
		b.wakeAfter(min(o.server.config().Grace, left))
		return
	}
	b.End.Detail = new("The proxy deleted the call, and its RTP went on until the delete's delay was over.")
	o.server.log.Warn("a deleted call was ended while its RTP flowed; if it had no BYE, pass SIP-code with the deletes for failures",
		"id", b.call.id, "call_id", o.callID)
	b.timeOut(record.Timeout)
}

// tookBye reports whether all that is left of the call awaits judgement of what was probably its BYE.
func (c *call) tookBye() bool {
	return c.branch(func(b *branch) bool { return b.Deleted.IsZero() || b.Doubt.Cause != byeOrUnknown }) == nil
}

// countEnding brings the server's count of such calls up to date.
func (o *owner) countEnding() {
	var n int32
	for _, c := range o.calls {
		if c.tookBye() {
			n++
		}
	}
	o.server.ending.Add(n - o.ending)
	o.ending = n
}

var sides = [...]mediarelay.Side{mediarelay.Caller, mediarelay.Callee}
