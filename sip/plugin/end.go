package plugin

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

// giveUp is for a caller that wants no answer any more. The call goes on until the
// final response, since a 2xx may have crossed the request (RFC 3261 §9.1).
func (c *call) giveUp(reason record.Reason, m message) {
	if c.givenUp == "" {
		c.givenUp, c.details.cause = reason, m.cause("The caller")
		c.after(c.plugin.transactionTimeout, func() { c.end(reason, new(record.Caller)) })
	}
}

// fail ends the call at a final response, other than 2xx, to the first INVITE.
func (c *call) fail(m message) {
	if c.givenUp != "" || m.Status == sip.StatusRequestTerminated { // it may have overtaken the CANCEL
		c.end(cmp.Or(c.givenUp, record.Cancel), new(record.Caller))
		return
	}
	isOwn, by, sender := m.sender.address == "", record.Callee, "The callee"
	if isOwn {
		by, sender = record.SBC, "The host program"
	}
	c.details.cause = m.cause(sender)
	switch {
	case m.Status == sip.StatusUnauthorized || m.Status == sip.StatusProxyAuthRequired:
		c.challenged = c.finish(record.Rejected, &by)
	case m.Status == sip.StatusRequestTimeout && isOwn:
		c.end(record.Timeout, &by)
	default:
		c.end(record.Rejected, &by)
	}
}

// reject ends the call by refusing its first INVITE.
func (c *call) reject(r *refusal.Refusal) {
	c.details.status = r.Status
	c.details.noteProgress(r.Status)
	c.abort(r)
}

// abort ends the call, if it is running, for a reason of the plugin's own.
func (c *call) abort(r *refusal.Refusal) {
	if !c.ended() {
		c.aborted, c.details.cause = r, ending.Cause{Detail: r.Detail}
		c.end(cmp.Or(r.Reason, record.Rejected), new(record.SBC))
	}
}

// giveWay ends the call because its caller has made another attempt. It reports
// false, and does nothing, if the call is answered and running.
func (c *call) giveWay() bool {
	switch {
	case c.ended():
	case c.answered:
		return false
	case c.givenUp != "":
		c.end(c.givenUp, new(record.Caller))
	default:
		c.end(record.Unanswered, nil)
	}
	return true
}

// dropChallenged is for an INVITE that has come again. The new attempt's record
// stands for both.
func (c *call) dropChallenged() {
	if c.challenged != nil {
		c.challenged = nil
		c.plugin.table.unrecorded.Done()
	}
}

func (c *call) end(reason record.Reason, by *record.Role) { c.deliver(c.finish(reason, by)) }

func (c *call) deliver(rec *record.Call) {
	c.unlocked = append(c.unlocked, func() { c.plugin.deliver(rec) })
}

// finish frees the media and returns the record. The call stays in the table for as
// long as its messages may be retransmitted, so that its INVITE starts no other.
func (c *call) finish(reason record.Reason, by *record.Role) *record.Call {
	rec := c.media.Close()
	c.media = nil
	c.tracker.Close()
	c.details.describe(rec, c.plugin.SIPAddress)
	rec.End.Reason, rec.End.By = reason, by
	ending.Complete(&rec.End)

	c.after(c.plugin.transactionTimeout, c.forget)
	if oldest := c.plugin.table.retire(c); oldest != nil {
		c.unlocked = append(c.unlocked, func() { oldest.do(oldest.forget) })
	}
	return rec
}

// forget takes an ended call out of the table. It may be repeated.
func (c *call) forget() {
	c.stopTimer()
	c.plugin.table.remove(c, c.legs)
	if c.challenged != nil {
		c.deliver(c.challenged)
		c.challenged = nil
	}
}
