package sip

import (
	"cmp"
	"slices"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

// end frees the call's media and writes its record; telling the peers is left
// to the caller, and comes after so that they get the last XR in time. status
// is the response that the caller's INVITE will get, if it has had none.
func (c *call) end(reason record.Reason, by record.Role, status int) {
	c.halt()
	c.queue.Do(c.release) // after the goodbyes, which hold the call for longer
	c.report(record.End{Reason: reason, By: &by, SIPStatus: new(cmp.Or(c.details.status, status))})
}

// halt stops all that the call would do of its own accord, and frees its quotas.
func (c *call) halt() {
	c.ended.Store(true)
	c.offers.Close()
	stopTimer(&c.deadline)
	stopTimer(&c.sessionExpiry)
	stopTimer(&c.saving.timer)
	for _, q := range c.quotas {
		q.release()
	}
}

// abort ends the call for a reason of the SBC's own, and tells both peers.
func (c *call) abort(r *refusal.Refusal) { c.abortBy(record.SBC, r) }

func (c *call) abortBy(by record.Role, r *refusal.Refusal) {
	if c.ended.Load() {
		return
	}
	c.end(cmp.Or(r.Reason, record.Rejected), by, r.Status)
	if s := c.setup; s != nil {
		s.refuse(r)
		if s.delivery != nil {
			s.delivery.cancel(r.ReasonHeader())
		}
		return
	}
	d := c.dialogs[0]
	for _, to := range [...]side{caller, callee} {
		c.beforeBye(d, to, func() { c.sendBye(&d.legs[to], to, r) })
	}
}

// panicked ends the call after a fault in the SBC itself.
func (c *call) panicked(value any, stack []byte) {
	c.logPanic(value, stack)
	open := slices.Clone(c.open)
	defer func() {
		for _, x := range open {
			x.refuse(refusal.InternalError)
		}
	}()
	c.abort(refusal.InternalError)
}

func (c *call) logPanic(value any, stack []byte) {
	c.srv.logPanic(value, stack, "call_id", c.keys[caller].callID)
}

// bye handles a peer's BYE.
func (x *exchange) bye() {
	c, d := x.call, x.dialog
	x.negotiate(d, x.request)
	switch {
	case c.byeChallenged:
		c.byeChallenged = false
	case c.ended.Load():
		x.send(x.response(200)) // it has crossed ours
		if invite := d.invite; invite != nil && invite.from == x.from && c.setup == nil {
			invite.confirm(nil)
		}
		return
	case c.setup == nil:
		c.end(record.Bye, roleOf(x.from), 0)
	case x.from == caller && len(c.dialogs) == 1:
		c.end(record.Bye, record.Caller, refusal.Terminated.Status)
		defer c.setup.abandon()
	default:
		// Only this early dialog ends; another may yet be answered.
		c.dialogs = slices.DeleteFunc(c.dialogs, func(other *dialog) bool { return other == d })
	}
	if x.srv.role.answersBye() {
		x.send(x.response(200))
	}
	if c.setup != nil {
		x.relay()
	} else {
		c.beforeBye(d, x.from.Other(), x.relay)
	}
}

// beforeBye settles any INVITE in progress on d, and calls send once a BYE may
// go to one side: not before it has acknowledged our 2xx (RFC 3261 §15).
func (c *call) beforeBye(d *dialog, to side, send func()) {
	x := d.invite
	switch {
	case x == nil:
	case !x.answered():
		x.withdraw(refusal.Terminated) // RFC 3261 §15.1.2
	case x.from == to:
		x.acknowledge(nil)
		c.holds++
		x.afterAck = func() {
			defer c.release()
			send()
		}
		return
	case x.afterAck == nil:
		x.confirm(nil)
	}
	send()
}

// sendBye sends a BYE of the SBC's own. why may be nil.
func (c *call) sendBye(l *leg, to side, why *refusal.Refusal) {
	c.deliver(to, &delivery{
		hops: []hop{{flow: l.Flow}},
		build: func(hop) *message.Message {
			bye := l.request(message.Bye, l.nextCSeq(0))
			if why != nil {
				bye.Add("Reason", why.ReasonHeader())
			}
			return bye
		},
		renumber:   l.nextCSeq,
		onResponse: func(*attempt, *message.Message) {},
		onFailure:  func(*refusal.Refusal) {},
	})
}

// awaitSecondBye keeps the call findable while a challenged BYE is sent again.
func (c *call) awaitSecondBye() {
	c.byeChallenged = c.ended.Load()
	c.holds++
	c.queue.AfterFunc(c.srv.transactions.Timers().Timeout(), c.release)
}
