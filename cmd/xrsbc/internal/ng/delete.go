package ng

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/store/record"
)

// reofferLife is how long a re-offer may await its response: 64*T1 (RFC 3261 §17.1.1.2).
const reofferLife = 32 * time.Second

// errNoMatch has rtpengine's words.
var errNoMatch = errors.New("Call-ID not found or tags didn't match")

func (o *owner) delete(cmd *command) (bencode.Dict, error) {
	var doomed []*branch
	c := o.find(cmd)
	if c != nil {
		doomed = c.doomed(cmd)
	}
	switch {
	case len(doomed) == 0 && cmd.fatal:
		return nil, errNoMatch
	case len(doomed) == 0:
		return bencode.Dict{"warning": errNoMatch.Error()}, nil
	}
	values := c.statistics(doomed, func(b *branch) *record.Call { return b.delete(cmd) })
	// A via-branch may name a fork that failed after early media, while others ring on.
	if slices.ContainsFunc(doomed, func(b *branch) bool { return b.closed && b.Connected && (b.Via == "" || b.Via != cmd.via) }) {
		c.closeAll(func(b *branch) bool { return !b.Connected })
	}
	c.finishIfEmpty()
	return values, nil
}

// doomed returns the branches that a delete is for.
func (c *call) doomed(cmd *command) []*branch {
	if b := c.named(cmd); b != nil {
		return []*branch{b}
	}
	_, tag := c.parties(cmd)
	// It may be for a fork that has lost to another.
	if slices.Contains(c.Closed, cmd.via) || tag != "" && (len(c.branches) > 1 || c.branches[0].confirmed()) {
		return nil
	}
	return slices.Clone(c.branches)
}

// delete ends the branch, now or after a delay, and returns its record so far.
func (b *branch) delete(cmd *command) *record.Call {
	// Proxies send a delete for a refused re-INVITE too, which ends no call.
	reoffered := b.Connected && !b.Offer.Answered
	if reoffered {
		b.session.Rollback()
		b.Offer = offer{Answered: true}
	}
	if b.confirmed() && cmd.status >= 300 {
		return b.session.Snapshot()
	}
	pending := !b.Deleted.IsZero()
	// Any delete of an answered call may be its BYE, so the latest counts, and
	// the media gets the whole delay in which to stop.
	afresh := !pending || b.Connected
	if afresh || cmd.status >= 300 {
		b.End = b.reasonFor(cmd)
	}
	// A BYE has a via-branch of its own. With the INVITE's, the answer was early
	// media, and a failover may follow.
	if !reoffered && !pending && !b.confirmed() && b.Via != "" && cmd.via == b.Via {
		b.Connected = false
	}
	// One refusal can bring several deletes, and glare brings two refusals.
	mayGoOn := !b.Connected || pending || reoffered && time.Since(b.Signalled) < reofferLife
	delay := *cmp.Or(cmd.deleteDelay, &b.call.owner.server.config().DeleteDelay)
	if !mayGoOn || delay == 0 {
		return b.call.close(b)
	}
	if afresh {
		b.Deleted = time.Now()
		b.wakeAfter(delay)
	}
	return b.session.Snapshot()
}

func (b *branch) reasonFor(cmd *command) record.End {
	const requestTimeout, requestTerminated = 408, 487
	switch {
	case cmd.status == requestTerminated:
		return record.End{Reason: record.Cancel, By: new(record.Caller), SIPStatus: new(cmd.status)}
	case cmd.status == requestTimeout:
		return record.End{Reason: record.Timeout, SIPStatus: new(cmd.status)}
	case cmd.status >= 300:
		return record.End{Reason: record.Rejected, SIPStatus: new(cmd.status)}
	case !b.Connected:
		return record.End{Reason: record.Unanswered}
	case cmd.fromTag == "":
		return record.End{Reason: record.Bye}
	}
	from, _ := b.call.parties(cmd)
	return record.End{Reason: record.Bye, By: new(roles[from])}
}
