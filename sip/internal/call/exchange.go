package call

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/role"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxOpenExchanges bounds a call's unanswered requests. A burst of DTMF in INFO makes the most.
const maxOpenExchanges = 64

// exchange is one request on its way through a call, with its responses.
type exchange struct {
	*stack.Incoming
	call     *Call
	dialog   *dialog
	from     side
	delivery *stack.Delivery

	// The rest is for an INVITE.
	ring  *queue.Timer
	began time.Time
	// unacked is the 2xx that the far side has sent and we have not acknowledged.
	unacked *acceptance
	// accepted is the 2xx that the requester has been sent and has not acknowledged.
	accepted *sipmsg.Message
	// afterAck, if set, is done when the requester has acknowledged the 2xx, or never will.
	afterAck func()
}

func (c *Call) newExchange(in *stack.Incoming, from side) *exchange {
	x := &exchange{Incoming: in, call: c, from: from}
	c.open = append(slices.DeleteFunc(c.open, (*exchange).Answered), x)
	return x
}

// receiveRequest handles a request within a dialog, other than ACK.
func (c *Call) receiveRequest(in *stack.Incoming, from side) {
	x := c.newExchange(in, from)
	defer c.tidy()
	if c.env.Intercept(in, c.trunks[from]) {
		return // even if the call's BYE has overtaken it
	}
	x.dialog = c.dialogOf(in.Request, from)
	isBye := in.Request.Method == sipmsg.Bye
	if x.dialog == nil || c.ended.Load() && !isBye && !c.outlivesBye(in.Request) {
		x.Refuse(refusal.NoDialog)
		return
	}
	l := &x.dialog.legs[from]
	cseq, _ := in.Request.CSeq()
	if cseq < l.RemoteCSeq {
		x.Refuse(refusal.OutOfOrder) // RFC 3261 §12.2.2
		return
	}
	l.RemoteCSeq = cseq
	if isBye {
		x.bye()
	} else if r := x.admitInDialog(); r != nil {
		x.Refuse(r)
	} else {
		x.relay()
	}
}

// tidy lets go of the messages and descriptions that no exchange needs any more,
// so that a call at rest is small.
func (c *Call) tidy() {
	c.open = slices.DeleteFunc(c.open, (*exchange).Answered)
	if c.setup == nil && len(c.open) == 0 && len(c.dialogs) == 1 && c.dialogs[0].invite == nil {
		c.offers.Forget()
	}
}

// negotiate passes m through the call's offer and answer tracker, and gives it
// the body to forward. m is the exchange's request, a response to it, or its ACK.
func (x *exchange) negotiate(d *dialog, m *sipmsg.Message) offeranswer.Verdict {
	facts := offeranswer.Message{From: x.from, Status: m.Status, ContentType: m.Get("Content-Type"), Body: m.Body}
	// The requester's CSeq, since the far side may know the request by another.
	facts.CSeq, facts.Method = x.Request.CSeq()
	if m.IsRequest() {
		facts.Method = m.Method
	} else {
		facts.From = x.from.Other()
	}
	if d != nil {
		facts.Fork = d.fork
	}
	verdict := x.call.offers.Forward(facts)
	if len(verdict.Body) == 0 && (len(m.Body) > 0 || m.HasType("application/sdp")) {
		m.Del("Content-Type", "Content-Disposition")
	}
	if r := verdict.Dropped; r != nil {
		x.call.debug("early SDP dropped", "status", m.Status, "detail", r.Detail)
		x.Drop(r)
		if r.Header == "Warning" {
			m.Add(r.Header, r.Value)
		}
	}
	m.Body = verdict.Body
	return verdict
}

// offered reports whether the request holds an offer, if it is an INVITE.
func (x *exchange) offered() bool { return len(bytes.TrimSpace(x.Request.SDP())) > 0 }

// vet runs the checks that any request of a call must pass.
func (x *exchange) vet() *refusal.Refusal {
	if sipmsg.Spent(x.Request) {
		return refusal.TooManyHops
	}
	return cmp.Or(x.call.env.Role.Vet(x.Request), vetSessionInterval(x.Request, x.call.env.MinSessionExpires))
}

func (x *exchange) admitInDialog() *refusal.Refusal {
	d := x.dialog
	if len(x.call.open) > maxOpenExchanges {
		return refusal.NotYet()
	}
	if r := x.vet(); r != nil {
		return r
	}
	if x.Request.Method != sipmsg.Invite {
		verdict := x.negotiate(d, x.Request)
		if verdict.EndsCall {
			x.Refuse(verdict.Refusal)
			x.call.Abort(verdict.Refusal)
		}
		return verdict.Refusal
	}
	if last := d.invite; last != nil && last.from == x.from && last.accepted != nil && !x.call.offers.Pending(d.fork) {
		last.confirm(nil) // the ACK was lost or overtaken, but the 2xx has clearly arrived
	}
	if last := d.invite; last != nil {
		return refusal.Collision(last.from == x.from)
	}
	if r := x.negotiate(d, x.Request).Refusal; r != nil {
		return r
	}
	d.invite = x
	x.Trying()
	x.Transaction.OnCancel = func(cancel *sipmsg.Message) { x.delivery.Cancel(cancel.Values("Reason")...) }
	x.began = time.Now()
	x.restartRing()
	return nil
}

// restartRing sets the time after which a re-INVITE is cancelled.
func (x *exchange) restartRing() {
	if x.ring == nil || x.call.env.mayRingOn(x.began) {
		x.ring.Stop()
		x.ring = x.call.queue.AfterFunc(x.call.env.Ring, func() { x.delivery.Cancel(refusal.RingTimeout.ReasonHeader()) })
	}
}

// relay sends the request to the other side. Both modes address it from the
// leg, whatever Route and Request-URI it came with, so it can go nowhere else.
func (x *exchange) relay() {
	to := x.from.Other()
	l := &x.dialog.legs[to]
	received, method := x.Request.CSeq()
	number := func(wanted uint32) uint32 {
		sent := l.nextCSeq(wanted)
		l.noteRequest(method, received, sent)
		if c := x.call; c.setup == nil && sent-c.savedCSeqs[to] >= cseqReserve/2 {
			c.saving.Soon()
		}
		return sent
	}
	x.delivery = &stack.Delivery{
		Hops: []trunk.Hop{{Flow: l.Flow}},
		Build: func(h trunk.Hop) *sipmsg.Message {
			out := l.request(method, number(received))
			sipmsg.CountHop(out, x.Request)
			x.carry(out, x.Request, to, h.Flow)
			renumberReferences(out, &x.dialog.legs[x.from], l)
			return out
		},
		Renumber:   number,
		OnResponse: x.receive,
		OnFailure:  x.fail,
	}
	if method == sipmsg.Invite {
		offered := x.offered() // OnLate outlives the exchange, and so must not refer to it
		x.delivery.OnLate = func(a *stack.Attempt, res *sipmsg.Message) { l.acknowledgeAlone(a, res, offered) }
	}
	x.countSubscription()
	x.call.deliver(to, x.delivery)
}

func (x *exchange) receive(a *stack.Attempt, res *sipmsg.Message) {
	c, d := x.call, x.dialog
	defer c.tidy()
	accepted := x.Request.Method == sipmsg.Invite && sipmsg.IsSuccess(res)
	if !sipmsg.IsSuccess(res) {
		x.answerOwnBye()
	}
	if x.Answered() {
		if accepted {
			x.delivery.OnLate(a, res)
		}
		return
	}
	if sipmsg.IsSuccess(res) && sipmsg.RefreshesTarget(x.Request.Method) && c.live(d) {
		x.refresh(res)
	}
	if r := x.negotiate(d, res).Refusal; r != nil {
		if accepted {
			x.delivery.OnLate(a, res)
		}
		x.withdraw(r)
		c.Abort(r)
		return
	}
	if accepted {
		x.awaitAck(a, res)
	} else if res.Status < 200 && x.ring != nil {
		x.restartRing()
	}
	out := x.translate(res, "")
	x.passOn(out)
	if res.Status >= 200 {
		x.settleSubscription(res)
		x.conclude(out.Status, roleOf(x.from.Other()))
	}
}

func (x *exchange) fail(r *refusal.Refusal) {
	defer x.call.tidy()
	x.answerOwnBye()
	if !x.Answered() {
		res := x.Response(r.Status)
		x.negotiate(x.dialog, res) // undoes its offer
		x.settleSubscription(res)
		x.Refuse(r)
		x.conclude(r.Status, record.SBC)
	}
}

// withdraw refuses a request that has been sent on, and cancels it there if it is an INVITE.
func (x *exchange) withdraw(r *refusal.Refusal) {
	x.Refuse(r)
	x.delivery.Cancel(r.ReasonHeader())
	x.conclude(r.Status, record.SBC)
}

// conclude acts on the final status of a request within a dialog.
func (x *exchange) conclude(status int, by record.Role) {
	c, d := x.call, x.dialog
	x.ring.Stop()
	if d.invite == x && status >= 300 {
		d.invite = nil
	}
	if trunk.ChallengeHeader(status) != "" && x.Request.Method == sipmsg.Bye {
		c.awaitSecondBye()
	}
	if c.setup != nil && (x.Request.Method != sipmsg.Prack || len(x.Request.Body) > 0) {
		c.saving.Soon() // A bare PRACK changes only CSeqs, of a dialog that has been saved.
	}
	if c.setup != nil || !sipmsg.RefreshesTarget(x.Request.Method) {
		return
	}
	c.saving.Soon()
	// The far side has gone (RFC 3261 §12.2.1.2, RFC 4028 §10).
	switch status {
	case refusal.NoResponse.Status:
		c.Abort(refusal.NoResponse)
	case refusal.NoDialog.Status:
		c.abortBy(by, refusal.NoDialog)
	}
}

// refresh applies a successful re-INVITE or UPDATE to both legs (RFC 6141 §4).
func (x *exchange) refresh(res *sipmsg.Message) {
	c, d, to := x.call, x.dialog, x.from.Other()
	// A phone that has changed network sends its media from the new address too.
	c.media.SetSignalling(x.from, x.Source.Remote.Addr())
	if l := &d.legs[x.from]; x.Request.Has("Contact") {
		l.Flow = x.Reply
		l.retarget(x.call.env.Stack.Transport, c.trunks[x.from], x.Request)
	}
	d.legs[to].retarget(x.call.env.Stack.Transport, c.trunks[to], res)
	c.publish()
	if c.setup == nil {
		c.life.refreshSession(x.Request, res)
	}
}

// translate returns the far side's response as the requester is to see it.
func (x *exchange) translate(res *sipmsg.Message, toTag string) *sipmsg.Message {
	out := sipmsg.NewResponse(x.Request, res.Status, toTag)
	x.carry(out, res, x.from, x.Reply)
	role.RefuseHiddenChallenge(out)
	return out
}

// carry copies what may pass from src into dst, which goes to one side over flow.
func (x *exchange) carry(dst, src *sipmsg.Message, to side, flow transport.Flow) {
	trunks := x.call.trunks
	x.call.env.Role.Carry(dst, src, trunks, to, flow)
	shape.Headers(dst, &trunks[to.Other()].Shape, &trunks[to].Shape)
	x.call.keepPrivate(dst, src, to.Other())
}
