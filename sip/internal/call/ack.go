package call

import (
	"github.com/xrsbc/xrsbc/internal/sdpline"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
)

// acceptance is a 2xx to an INVITE.
type acceptance struct {
	attempt  *stack.Attempt
	response *sipmsg.Message
}

// awaitAck is called as a 2xx is passed on. The ACK travels end to end, because it may hold the answer.
func (x *exchange) awaitAck(a *stack.Attempt, res *sipmsg.Message) {
	x.unacked = &acceptance{a, res}
	x.Transaction.OnError = func(error) {
		if !x.call.env.Stack.Suspended() { // or else the next process sends it
			x.call.Abort(refusal.NoAck)
			x.confirm(nil)
		}
	}
}

// passOn sends the requester a response of the far side's.
func (x *exchange) passOn(res *sipmsg.Message) {
	if x.unacked != nil {
		x.accepted = res
	}
	x.Send(res)
}

func (c *Call) receiveAck(ack *sipmsg.Message, from side) {
	d := c.dialogOf(ack, from)
	if d == nil || d.invite == nil || d.invite.from != from || !d.invite.Answered() || c.setup != nil {
		return
	}
	x := d.invite
	sent, _ := x.Request.CSeq()
	if cseq, _ := ack.CSeq(); cseq != sent {
		return
	}
	if c.offers.Pending(d.fork) {
		c.saving.Soon() // with the answer that the ACK brings
	}
	if r := x.negotiate(d, ack).Refusal; r != nil {
		c.Abort(r)
	}
	x.confirm(ack)
	c.tidy()
}

// confirm completes an accepted INVITE. ack is nil if the requester's has not come.
func (x *exchange) confirm(ack *sipmsg.Message) {
	x.Transaction.Acked()
	x.dialog.invite, x.accepted = nil, nil
	x.acknowledge(ack)
	if then := x.afterAck; then != nil {
		x.afterAck = nil
		then()
	}
}

// acknowledge sends the far side its ACK, if that is still owed.
func (x *exchange) acknowledge(ack *sipmsg.Message) {
	accepted, to := x.unacked, x.from.Other()
	if accepted == nil {
		return
	}
	x.unacked = nil
	l := &x.dialog.legs[to]
	if ack == nil {
		l.acknowledgeAlone(accepted.attempt, accepted.response, x.offered())
		return
	}
	out := l.newAck(accepted.attempt)
	sipmsg.CountHop(out, ack)
	x.carry(out, ack, to, l.Flow)
	accepted.attempt.Acknowledge(accepted.response, out, l.Flow)
}

// acknowledgeAlone acknowledges a 2xx without the requester. Unless the INVITE
// offered, SDP in it must have an answer, which declines every stream (RFC 3261 §13.2.2.4).
func (l *leg) acknowledgeAlone(a *stack.Attempt, res *sipmsg.Message, offered bool) {
	ack := l.newAck(a)
	if offer := res.SDP(); offer != nil && !offered {
		ack.SetSDP(sdpline.WithoutMedia(offer))
	}
	a.Acknowledge(res, ack, l.Flow)
}

// newAck starts the ACK of a 2xx that came in on l.
func (l *leg) newAck(a *stack.Attempt) *sipmsg.Message {
	cseq, _ := a.Request.CSeq()
	return l.request(sipmsg.Ack, cseq)
}
