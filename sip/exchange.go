package sip

import (
	"cmp"
	"slices"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxOpenExchanges bounds a call's unanswered requests. A burst of DTMF in INFO makes the most.
const maxOpenExchanges = 64

// exchange is one request on its way through a call, with its responses.
type exchange struct {
	*incoming
	call     *call
	dialog   *dialog
	from     side
	delivery *delivery

	// The rest is for an INVITE.
	ring transaction.Timer
	// unacked is the 2xx that the far side has sent and we have not acknowledged.
	unacked *acceptance
	// afterAck, if set, is done when the requester has acknowledged the 2xx, or never will.
	afterAck func()
}

func (c *call) newExchange(in *incoming, from side) *exchange {
	x := &exchange{incoming: in, call: c, from: from}
	c.open = append(slices.DeleteFunc(c.open, (*exchange).answered), x)
	return x
}

// receiveRequest handles a request within a dialog, other than ACK.
func (c *call) receiveRequest(in *incoming, from side) {
	x := c.newExchange(in, from)
	defer c.tidy()
	if c.srv.takesAsReport(in.request) {
		in.acceptReport(c.trunks[from]) // even one that its BYE has overtaken
		return
	}
	x.dialog = c.dialogOf(in.request, from)
	isBye := in.request.Method == message.Bye
	if x.dialog == nil || c.ended.Load() && !isBye {
		x.refuse(refusal.NoDialog)
		return
	}
	l := &x.dialog.legs[from]
	cseq, _ := in.request.CSeq()
	if cseq < l.RemoteCSeq {
		x.refuse(refusal.OutOfOrder) // RFC 3261 §12.2.2
		return
	}
	l.RemoteCSeq = cseq
	if isBye {
		x.bye()
	} else if r := x.admitInDialog(); r != nil {
		x.refuse(r)
	} else {
		x.relay()
	}
}

// tidy lets go of the messages and descriptions that no exchange needs any more,
// so that a call at rest is small.
func (c *call) tidy() {
	c.open = slices.DeleteFunc(c.open, (*exchange).answered)
	if c.setup == nil && len(c.open) == 0 && len(c.dialogs) == 1 && c.dialogs[0].invite == nil {
		c.offers.Forget()
	}
}

// negotiate passes m through the call's offer and answer tracker, and gives it
// the body to forward. m is the exchange's request, a response to it, or its ACK.
func (x *exchange) negotiate(d *dialog, m *message.Message) offeranswer.Verdict {
	facts := offeranswer.Message{From: x.from, Status: m.Status, ContentType: m.Get("Content-Type"), Body: m.Body}
	// The requester's CSeq, since the far side may know the request by another.
	facts.CSeq, facts.Method = x.request.CSeq()
	if m.IsRequest() {
		facts.Method = m.Method
	} else {
		facts.From = x.from.Other()
	}
	if d != nil {
		facts.Fork = d.fork
	}
	verdict := x.call.offers.Forward(facts)
	if len(m.Body) > 0 && len(verdict.Body) == 0 {
		m.Del("Content-Type")
	}
	m.Body = verdict.Body
	return verdict
}

// offered reports whether the request holds an offer, if it is an INVITE.
func (x *exchange) offered() bool { return x.request.SDP() != nil }

// vet runs the checks that any request of a call must pass.
func (x *exchange) vet() *refusal.Refusal {
	if spent(x.request) {
		return refusal.TooManyHops
	}
	return cmp.Or(x.srv.role.vet(x.request), x.srv.vetSessionInterval(x.request))
}

func (x *exchange) admitInDialog() *refusal.Refusal {
	d := x.dialog
	if len(x.call.open) > maxOpenExchanges {
		return refusal.NotYet()
	}
	if r := x.vet(); r != nil {
		return r
	}
	if x.request.Method != message.Invite {
		verdict := x.negotiate(d, x.request)
		if verdict.EndsCall {
			x.refuse(verdict.Refusal)
			x.call.abort(verdict.Refusal)
		}
		return verdict.Refusal
	}
	if last := d.invite; last != nil && last.from == x.from && last.unacked != nil && !x.call.offers.Pending(d.fork) {
		last.confirm(nil) // the ACK was lost or overtaken, but the 2xx has clearly arrived
	}
	if last := d.invite; last != nil {
		return refusal.Collision(last.from == x.from)
	}
	if r := x.negotiate(d, x.request).Refusal; r != nil {
		return r
	}
	d.invite = x
	x.trying()
	x.transaction.OnCancel = func(cancel *message.Message) { x.delivery.cancel(cancel.Values("Reason")...) }
	x.ring = x.call.queue.AfterFunc(x.srv.timers.Ring, func() { x.delivery.cancel(refusal.RingTimeout.ReasonHeader()) })
	return nil
}

// relay sends the request to the other side. Both modes address it from the
// leg, whatever Route and Request-URI it came with, so it can go nowhere else.
func (x *exchange) relay() {
	to := x.from.Other()
	l := &x.dialog.legs[to]
	received, method := x.request.CSeq()
	number := func(wanted uint32) uint32 {
		sent := l.nextCSeq(wanted)
		l.noteRequest(method, received, sent)
		x.call.noteCSeq(to, sent)
		return sent
	}
	x.delivery = &delivery{
		hops: []hop{{flow: l.Flow}},
		build: func(h hop) *message.Message {
			out := l.request(method, number(received))
			countHop(out, x.request)
			x.srv.role.carry(x.call, out, x.request, to, h.flow)
			renumberReferences(out, &x.dialog.legs[x.from], l)
			return out
		},
		renumber:   number,
		onResponse: x.receive,
		onFailure:  x.fail,
	}
	if srv, offered := x.srv, x.offered(); method == message.Invite {
		x.delivery.onLate = func(a *attempt, res *message.Message) { srv.acknowledgeAlone(l, a, res, offered) }
	}
	x.call.deliver(to, x.delivery)
}

func (x *exchange) receive(a *attempt, res *message.Message) {
	c, d := x.call, x.dialog
	defer c.tidy()
	accepted := x.request.Method == message.Invite && isSuccess(res)
	if x.answered() {
		if accepted {
			x.delivery.onLate(a, res)
		}
		return
	}
	if isSuccess(res) && refreshesTarget(x.request.Method) && c.live(d) {
		x.refresh(res)
	}
	if r := x.negotiate(d, res).Refusal; r != nil {
		if accepted {
			x.delivery.onLate(a, res)
		}
		x.withdraw(r)
		c.abort(r)
		return
	}
	if accepted {
		x.awaitAck(a, res)
	}
	out := x.translate(res, "")
	x.send(out)
	if res.Status >= 200 {
		x.conclude(out.Status, roleOf(x.from.Other()))
	}
}

func (x *exchange) fail(r *refusal.Refusal) {
	defer x.call.tidy()
	if !x.answered() {
		x.negotiate(x.dialog, x.response(r.Status)) // undoes its offer
		x.refuse(r)
		x.conclude(r.Status, record.SBC)
	}
}

// withdraw refuses a request that has been sent on, and cancels it there if it is an INVITE.
func (x *exchange) withdraw(r *refusal.Refusal) {
	x.refuse(r)
	x.delivery.cancel(r.ReasonHeader())
	x.conclude(r.Status, record.SBC)
}

// conclude acts on the final status of a request within a dialog.
func (x *exchange) conclude(status int, by record.Role) {
	c, d := x.call, x.dialog
	stopTimer(&x.ring)
	if d.invite == x && status >= 300 {
		d.invite = nil
	}
	if _, challenged := challengeHeaders[status]; challenged && x.request.Method == message.Bye {
		c.awaitSecondBye()
	}
	if x.request.Method == message.Refer {
		c.saveSoon()
	}
	if c.setup != nil || !refreshesTarget(x.request.Method) {
		return
	}
	c.saveSoon()
	// The far side has gone (RFC 3261 §12.2.1.2, RFC 4028 §10).
	switch status {
	case refusal.NoResponse.Status:
		c.abort(refusal.NoResponse)
	case refusal.NoDialog.Status:
		c.abortBy(by, refusal.NoDialog)
	}
}

func refreshesTarget(method string) bool { return method == message.Invite || method == message.Update }

// refresh applies a successful re-INVITE or UPDATE to both legs (RFC 6141 §4).
func (x *exchange) refresh(res *message.Message) {
	c, d, to := x.call, x.dialog, x.from.Other()
	if l := &d.legs[x.from]; x.request.Has("Contact") {
		l.Flow = x.reply
		x.srv.retarget(l, c.trunks[x.from], x.request)
	}
	x.srv.retarget(&d.legs[to], c.trunks[to], res)
	if c.setup == nil {
		c.publish(d)
		c.refreshSession(x.request, res)
	}
}

// translate returns the far side's response as the requester is to see it.
func (x *exchange) translate(res *message.Message, toTag string) *message.Message {
	out := message.NewResponse(x.request, res.Status, toTag)
	x.srv.role.carry(x.call, out, res, x.from, x.reply)
	if headers, ok := challengeHeaders[out.Status]; ok && !out.Has(headers.challenge) {
		out.Status, out.Reason = 403, message.ReasonPhrase(403) // a challenge that it cannot see, it cannot answer
	}
	return out
}
