package call

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
	"github.com/xrsbc/xrsbc/store/record"
)

var errModeChanged = errors.New("the mode has changed")

// Resume has the contract of [saved.Restorer.Resume]. routing is the table in force.
func (e *Env) Resume(routing *trunk.Table, id string, state []byte) (callID string, err error) {
	c := e.newCall(routing)
	c.id = id
	was, unreadable := decodeState(state)
	var trunkErr error
	if unreadable == nil {
		trunkErr = was.identify(c)
	} else {
		was, c.trunks[caller] = new(savedCall), trunk.Absent("") // for a record with nothing but the ID
	}
	if e.Table.has(c) {
		return c.CallID(caller), saved.ErrPresent
	}
	c.tape = e.Recorder.Resume(id, c.tracedDialog())
	err = errors.New("restoring it caused a panic") // unless the work returns
	c.Run(func() {
		err = cmp.Or(unreadable, was.restore(c, trunkErr))
		if err != nil && c.restored {
			c.Abort(notResumed(err))
		} else if err != nil {
			why := notResumed(err) // It has no dialog to end.
			c.report(record.End{Reason: record.Recovered, By: new(record.SBC), SIPStatus: was.endInvites(c, why), Detail: &why.Detail})
		}
	})
	return c.CallID(caller), err
}

// Save has the contract of [saved.Restorer.Save]. The state gains the CSeqs that the call has skipped.
func (e *Env) Save(id string) {
	if c := e.Table.WithID(id); c != nil {
		c.Run(c.Save)
	}
}

func notResumed(err error) *refusal.Refusal {
	return refusal.NotResumed.Because("The call could not go on after a restart: %v.", err)
}

// restore makes c the call that was saved, as far as it can, and says why if that
// cannot go on. trunkErr is the error of identify.
func (s *savedCall) restore(c *Call, trunkErr error) error {
	session, mediaErr := c.env.Relay.Restore(s.media, c.env.sessionConfig(c))
	c.media = session
	if session == nil {
		c.media = c.env.Relay.NewSession(c.env.sessionConfig(c))
	}
	if !s.answered() {
		if err := cmp.Or(trunkErr, mediaErr); err != nil {
			return err
		}
		return s.resumeRinging(c)
	}
	dialogErr := s.restoreDialog(c)
	for i := range s.sides {
		s.sides[i].repeatAcceptance(c, side(i)) // even if a BYE must follow, which needs the dialog
	}
	if err := cmp.Or(trunkErr, dialogErr, mediaErr); err != nil {
		return err
	}
	c.forceQuotas()
	c.life.answer(s.answeredAt, c.env.MaxDuration)
	c.life.expireSessionAt(s.sessionExpires)
	return nil
}

// repeatAcceptance sends a side any 2xx that it had not acknowledged, and so may never
// have got. The far side has its ACK from [Table.ReceiveStray].
func (s *savedSide) repeatAcceptance(c *Call, to side) {
	in := s.invite.incoming(c)
	if in == nil {
		return
	}
	res, err := sipmsg.Parse(s.accepted)
	if err != nil || !sipmsg.IsSuccess(res) || !in.Keep(c.queue) {
		return
	}
	x, d := c.newExchange(in, to), c.dialogs[0]
	x.dialog, x.accepted, d.invite = d, res, x
	x.Transaction.OnError = func(error) { x.confirm(nil) } // The call goes on, as it may be only the ACK that was lost.
	x.Send(res)
}

// forceQuotas counts a call that is running already.
func (c *Call) forceQuotas() {
	c.quotas = c.routing.Quotas(c.trunks)
	c.quotas.Force()
}

// identify tells c who it is between. It reports a trunk that is gone.
func (s *savedCall) identify(c *Call) (err error) {
	c.mark, c.origin, c.details = s.mark, s.origin, s.details
	for i, one := range s.sides {
		c.keys[i] = one.key
		c.trunks[i] = c.routing.Named(one.trunk)
		if c.trunks[i] == nil {
			c.trunks[i], err = trunk.Absent(one.trunk), fmt.Errorf("trunk %q is gone", one.trunk)
		}
	}
	c.setCallee(c.trunks[callee])
	return err
}

// restoreDialog enters the call in the table. Even with an error, it can send BYEs.
func (s *savedCall) restoreDialog(c *Call) (err error) {
	d := &dialog{}
	for i, one := range s.sides {
		l := *one.leg
		l.skipCSeqs()
		if !c.env.Stack.Transport.Carries(l.Flow) {
			err = fmt.Errorf("the listener at %s://%s is gone", l.Flow.Protocol, l.Flow.Local)
			if other, err := c.env.Stack.Transport.Flow(transport.Addr{Protocol: l.Flow.Protocol, AddrPort: l.Flow.Remote}, l.Flow.Local.Addr()); err == nil {
				l.Flow.Local = other.Local
			}
		}
		d.legs[i] = l
	}
	c.dialogs, c.restored = []*dialog{d}, true
	c.offers = *offeranswer.Resume(c.media, d.fork)
	c.publish()
	c.env.Table.readmit(c)
	switch {
	case s.mode != c.env.Mode:
		return errModeChanged
	case s.unsettled:
		return errors.New("its offer had no answer yet")
	}
	return err
}

// ReceiveStray takes a response that has no transaction. If it is a 2xx to an INVITE
// from before a restart, it still needs its ACK, or its sender would end the call.
func (t *Table) ReceiveStray(res *sipmsg.Message, from transport.Flow) {
	cseq, method := res.CSeq()
	if method != sipmsg.Invite || !sipmsg.IsSuccess(res) {
		return
	}
	c, _ := t.Holding(res)
	if c == nil || !c.restored {
		return
	}
	c.queue.Post(func() {
		if len(c.dialogs) == 0 {
			return // it has left the table since
		}
		for i, l := range c.dialogs[0].legs {
			if l.LocalTag == res.FromTag() && l.RemoteTag == res.ToTag() && c.trusts(side(i), from) {
				c.env.Stack.SendAck(l.request(sipmsg.Ack, cseq), l.Flow)
			}
		}
	})
}
