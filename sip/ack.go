package sip

import (
	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// acceptance is a 2xx to an INVITE.
type acceptance struct {
	attempt  *attempt
	response *message.Message
}

// awaitAck is called as a 2xx is passed on. The ACK travels end to end, because it may hold the answer.
func (x *exchange) awaitAck(a *attempt, res *message.Message) {
	x.unacked = &acceptance{a, res}
	x.transaction.OnError = func(error) {
		x.call.abort(refusal.NoAck)
		x.confirm(nil)
	}
}

func (c *call) receiveAck(ack *message.Message, from side) {
	d := c.dialogOf(ack, from)
	if d == nil || d.invite == nil || d.invite.from != from || !d.invite.answered() || c.setup != nil {
		return
	}
	x := d.invite
	sent, _ := x.request.CSeq()
	if cseq, _ := ack.CSeq(); cseq != sent {
		return
	}
	if c.offers.Pending(d.fork) {
		c.saveSoon() // with the answer that the ACK brings
	}
	if r := x.negotiate(d, ack).Refusal; r != nil {
		c.abort(r)
	}
	x.confirm(ack)
	c.tidy()
}

// confirm completes an accepted INVITE. ack is nil if the requester's has not come.
func (x *exchange) confirm(ack *message.Message) {
	x.transaction.Acked()
	x.dialog.invite = nil
	x.acknowledge(ack)
	if then := x.afterAck; then != nil {
		x.afterAck = nil
		then()
	}
}

// acknowledge sends the far side its ACK, if that is still owed.
func (x *exchange) acknowledge(ack *message.Message) {
	accepted, to := x.unacked, x.from.Other()
	if accepted == nil {
		return
	}
	x.unacked = nil
	l := &x.dialog.legs[to]
	if ack == nil {
		x.srv.acknowledgeAlone(l, accepted.attempt, accepted.response, x.offered())
		return
	}
	out := accepted.attempt.newAck(l)
	countHop(out, ack)
	x.srv.role.carry(x.call, out, ack, to, l.Flow)
	x.srv.acknowledge(accepted.attempt, accepted.response, out, l.Flow)
}

// acknowledgeAlone acknowledges a 2xx without the requester. Unless the INVITE
// offered, SDP in it must have an answer, which declines every stream (RFC 3261 §13.2.2.4).
func (s *Server) acknowledgeAlone(l *leg, a *attempt, res *message.Message, offered bool) {
	ack := a.newAck(l)
	if offer := res.SDP(); offer != nil && !offered {
		ack.SetSDP(offeranswer.Decline(offer))
	}
	s.acknowledge(a, res, ack, l.Flow)
}
