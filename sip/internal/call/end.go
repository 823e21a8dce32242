package call

import (
	"cmp"
	"slices"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
	"github.com/xrsbc/xrsbc/store/record"
)

// end frees the call's media and writes its record. The peers must be told
// afterwards, so that they get the last XR while they still listen. status
// is the response that the caller's INVITE will get, if it has had none.
func (c *Call) end(reason record.Reason, by record.Role, status int, cause ending.Cause) {
	c.Halt()
	c.queue.Do(c.release) // after the goodbyes, which hold the call for longer
	end := record.End{Reason: reason, By: &by, SIPStatus: new(cmp.Or(c.details.status, status))}
	cause.Fill(&end)
	if c.debugging() {
		c.debug("call ending", "reason", reason, "status", *end.SIPStatus, "detail", cause.Detail)
	}
	c.report(end)
}

// Halt stops all that the call would do of its own accord, and frees its quotas.
func (c *Call) Halt() {
	c.ended.Store(true)
	c.offers.Close()
	c.life.stop()
	c.saving.Stop()
	c.quotas.Release()
	c.quotas = nil
}

// Abort ends the call for a reason of the SBC's own, and tells both peers.
func (c *Call) Abort(r *refusal.Refusal) { c.abortBy(record.SBC, r) }

func (c *Call) abortBy(by record.Role, r *refusal.Refusal) {
	if c.ended.Load() {
		return
	}
	c.details.noteProgress()
	c.end(cmp.Or(r.Reason, record.Rejected), by, r.Status, ending.Cause{Detail: r.Detail})
	if s := c.setup; s != nil {
		s.Refuse(r)
		if s.delivery != nil {
			s.delivery.Cancel(r.ReasonHeader())
		}
		return
	}
	if r == refusal.SessionExpired && !c.env.Role.IsUserAgent() {
		return // the peers have timers of their own (RFC 4028 §8.3)
	}
	d := c.dialogs[0]
	for _, to := range [...]side{caller, callee} {
		c.beforeBye(d, to, func() { c.sendBye(&d.legs[to], c.trunks[to], r) })
	}
}

// panicked ends the call after a fault in the SBC itself.
func (c *Call) panicked(value any, trace []byte) {
	c.logPanic(value, trace)
	open := slices.Clone(c.open)
	defer func() {
		for _, x := range open {
			x.Refuse(refusal.InternalError)
		}
	}()
	c.Abort(refusal.InternalError)
}

func (c *Call) logPanic(value any, trace []byte) {
	c.env.Stack.LogPanic(value, trace, "call_id", c.keys[caller].callID)
}

// bye handles a peer's BYE.
func (x *exchange) bye() {
	c, d := x.call, x.dialog
	x.negotiate(d, x.Request)
	switch {
	case c.byeChallenged:
		c.byeChallenged = false
	case c.ended.Load():
		x.Send(x.Response(200)) // it has crossed ours
		if invite := d.invite; invite != nil && invite.from == x.from && c.setup == nil {
			invite.confirm(nil)
		}
		return
	case c.setup == nil:
		c.end(record.Bye, roleOf(x.from), 0, ending.Of(x.Request, "The "+x.from.String()))
		c.awaitSubscriptions(d)
	case x.from == caller && len(c.dialogs) == 1:
		c.end(record.Bye, record.Caller, refusal.Terminated.Status, ending.Of(x.Request, "The caller"))
		defer c.setup.abandon()
	default:
		// Only this early dialog ends; another may yet be answered.
		c.dialogs = slices.DeleteFunc(c.dialogs, func(other *dialog) bool { return other == d })
		c.publish()
	}
	if len(x.Request.Body) == 0 {
		x.answerOwnBye()
	} else {
		// An ISUP REL is owed the RLC in the far end's 200 (ITU-T Q.1912.5).
		c.queue.AfterFunc(releaseT1s*c.env.Stack.Transactions.Timers().T1, x.answerOwnBye)
	}
	if c.setup != nil {
		x.relay()
	} else {
		c.beforeBye(d, x.from.Other(), x.relay)
	}
}

// releaseT1s is how long, in units of T1, a BYE with a body waits for the far end: time to send it three times.
const releaseT1s = 4

// answerOwnBye sends 200 to a BYE that ends a dialog of the SBC's own, whatever the far end makes of it.
func (x *exchange) answerOwnBye() {
	if x.Request.Method == sipmsg.Bye && x.call.env.Role.IsUserAgent() && !x.Answered() {
		x.Send(x.Response(200))
	}
}

// beforeBye settles any INVITE in progress on d, and calls send once a BYE may
// go to one side: not before it has acknowledged our 2xx (RFC 3261 §15).
func (c *Call) beforeBye(d *dialog, to side, send func()) {
	x := d.invite
	switch {
	case x == nil:
	case !x.Answered():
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
func (c *Call) sendBye(l *leg, to *trunk.Trunk, why *refusal.Refusal) {
	c.deliverTo(to, &stack.Delivery{
		Hops: []trunk.Hop{{Flow: l.Flow}},
		Build: func(trunk.Hop) *sipmsg.Message {
			bye := l.request(sipmsg.Bye, l.nextCSeq(0))
			if why != nil {
				bye.Add("Reason", why.ReasonHeader())
			}
			to.Shape.Finish(bye)
			return bye
		},
		Renumber:   l.nextCSeq,
		OnResponse: func(*stack.Attempt, *sipmsg.Message) {},
		OnFailure:  func(*refusal.Refusal) {},
	})
}

// awaitSecondBye keeps the call findable while a challenged BYE is sent again.
func (c *Call) awaitSecondBye() {
	c.byeChallenged = c.ended.Load()
	c.holds++
	c.queue.AfterFunc(c.env.Stack.Transactions.Timers().Timeout(), c.release)
}
