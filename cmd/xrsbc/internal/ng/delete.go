package ng

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// reofferLife is how long a re-offer may await its response: 64*T1 (RFC 3261 §17.1.1.2).
	reofferLife = 32 * time.Second
	// glareLife is how long after two offers have crossed their refusals may come: T2.
	glareLife = 4 * time.Second
)

// errNoMatch has rtpengine's words.
var errNoMatch = errors.New("Call-ID not found or tags didn't match")

func (o *owner) delete(cmd *command) (values bencode.Dict, err error) {
	calls := []*call{o.find(cmd)}
	if !cmd.hasTag() { // as from OpenSIPS
		calls = slices.Clone(o.calls)
	}
	for _, c := range calls {
		if c == nil {
			continue
		}
		if doomed := c.doomed(cmd); len(doomed) > 0 {
			values = c.delete(cmd, doomed)
		}
	}
	switch {
	case values != nil:
		return values, nil
	case cmd.fatal:
		return nil, errNoMatch
	}
	return bencode.Dict{"warning": errNoMatch.Error()}, nil
}

func (c *command) hasTag() bool { return c.fromTag != "" || c.toTag != "" }

func (c *call) delete(cmd *command, doomed []*branch) bencode.Dict {
	values := c.statistics(doomed, func(b *branch) *record.Call { return b.delete(cmd) })
	// A BYE ends the forks that still ring. But a via-branch may name one that failed after early media.
	if slices.ContainsFunc(doomed, func(b *branch) bool {
		return b.Connected && (b.closed || b.Doubt.Cause.mayBeBye()) && (b.Via == "" || b.Via != cmd.via)
	}) {
		c.closeAll(func(b *branch) bool { return !b.Connected })
	}
	c.finishIfEmpty()
	return values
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
	refused := b.confirmed() && cmd.status >= 300
	delay := *cmp.Or(cmd.deleteDelay, &b.call.owner.server.config().DeleteDelay)
	pending := !b.Deleted.IsZero()
	// Any delete of an answered call may be its BYE, so the latest counts.
	if !refused && (!pending || b.Connected || cmd.status >= 300) {
		b.End = b.reasonFor(cmd)
	}
	switch {
	case refused:
		b.undoOffer()
	case delay == 0:
		if b.Connected {
			b.Deleted = time.Time{} // it ends now, and not at an earlier delete
		}
		return b.call.close(b)
	case b.Connected:
		if b.Offer.Crossed || b.Offer.Presumed && !b.Offer.Answered {
			b.session.Conclude() // a BYE's record must not show the exchange as undone
		}
		return b.doubt(cmd, b.undoOffer())
	case !pending:
		b.Deleted = time.Now()
		b.wakeAfter(delay)
	}
	return b.session.Snapshot()
}

// undoOffer takes back a re-offer that has had no answer for certain, and reports
// whether there was one recent enough for a delete to be its refusal.
func (b *branch) undoOffer() (recent bool) {
	age := time.Since(b.Signalled)
	if b.Offer.Answered && (!b.Offer.Crossed || age >= glareLife) {
		return false
	}
	b.session.Rollback()
	b.Offer = offer{Answered: true}
	return age < reofferLife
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
	case !cmd.hasTag():
		return record.End{Reason: record.Bye}
	}
	from, _ := b.call.parties(cmd)
	return record.End{Reason: record.Bye, By: new(roles[from])}
}
