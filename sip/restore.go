package sip

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/store/record"
)

// restore carries on with the calls of an earlier process, and gives a record to
// each that cannot go on.
func (s *Server) restore(states map[string][]byte) {
	resumed := 0
	for id, state := range states {
		c := s.newCall(s.routing(), [2]*trunk{})
		c.id.Store(&id)
		c.run(func() {
			if err := c.restore(state); err != nil {
				s.log.Warn("cannot resume a call", "call_id", c.keys[caller].callID, "id", id, "reason", err)
				c.giveUp()
				return
			}
			resumed++
		})
	}
	if len(states) > 0 {
		s.log.Info("restored SIP calls", "resumed", resumed, "ended", len(states)-resumed)
	}
}

// restore makes c the call that was saved, as far as it can, and says why if that cannot go on.
func (c *call) restore(state []byte) error {
	saved, err := decodeState(state)
	if err != nil {
		c.trunks[caller] = absentTrunk("")
		c.media = c.srv.relay.NewSession(c.sessionConfig())
		return err
	}
	err = c.restoreSides(saved)
	session, mediaErr := c.srv.relay.Restore(saved.media, c.sessionConfig())
	if c.media = session; session == nil {
		c.media = c.srv.relay.NewSession(c.sessionConfig())
	}
	if !saved.answered() {
		return errors.New("it was not answered yet")
	}
	if err = cmp.Or(err, c.restoreDialog(saved), mediaErr); err != nil {
		return err
	}
	c.quotas = c.routing.quotas(c.trunks)
	for _, q := range c.quotas {
		q.used.Add(1) // even beyond a limit that has been lowered
	}
	c.limitDuration(saved.answeredAt)
	c.expireSessionAt(saved.sessionExpires)
	c.saveSoon() // with the CSeqs that it has skipped
	return nil
}

func (c *call) restoreSides(saved *savedCall) (err error) {
	c.mark, c.origin, c.details = saved.mark, saved.origin, saved.details
	for i, s := range saved.sides {
		c.keys[i] = s.key
		if c.trunks[i] = c.routing.named(s.trunk); c.trunks[i] == nil {
			c.trunks[i], err = absentTrunk(s.trunk), fmt.Errorf("trunk %q is gone", s.trunk)
		}
	}
	return err
}

// restoreDialog enters the call in the table. Even with an error, it can send BYEs.
func (c *call) restoreDialog(saved *savedCall) (err error) {
	d := &dialog{}
	for i, s := range saved.sides {
		l := *s.leg
		l.LocalCSeq += min(cseqReserve, math.MaxUint32-l.LocalCSeq)
		if !c.srv.transport.Carries(l.Flow) {
			err = fmt.Errorf("the listener at %s://%s is gone", l.Flow.Protocol, l.Flow.Local)
			if other, err := c.srv.transport.Flow(transport.Addr{Protocol: l.Flow.Protocol, AddrPort: l.Flow.Remote}, l.Flow.Local.Addr()); err == nil {
				l.Flow.Local = other.Local
			}
		}
		d.legs[i] = l
	}
	c.dialogs, c.offers, c.restored = []*dialog{d}, offeranswer.Resume(c.media, d.fork), true
	c.publish(d)
	c.srv.calls.readmit(c)
	switch {
	case saved.mode != c.srv.fixed.mode.String():
		return errors.New("the mode has changed")
	case saved.unsettled:
		return errors.New("its offer had no answer yet")
	}
	return err
}

// absentTrunk stands in for a trunk that is no longer configured, until its call has ended.
func absentTrunk(name string) *trunk {
	return &trunk{Trunk: Trunk{Name: name, Media: mediarelay.Trunk{Name: name}}, targets: target.NewGroup(target.Config{}, nil)}
}

// giveUp ends a call that could not be restored.
func (c *call) giveUp() {
	if c.restored {
		c.abort(refusal.NotResumed)
	} else {
		c.report(record.End{Reason: record.Recovered, By: new(record.SBC)})
	}
}

// receiveStray takes a response that has no transaction. If it is a 2xx to an INVITE
// from before a restart, it still needs its ACK, or its sender would end the call.
func (s *Server) receiveStray(res *message.Message, from transport.Flow) {
	cseq, method := res.CSeq()
	if method != message.Invite || !isSuccess(res) {
		return
	}
	c, _ := s.calls.holding(res)
	if c == nil || !c.restored {
		return
	}
	c.queue.Post(func() {
		if len(c.dialogs) == 0 {
			return // it has left the table since
		}
		for i, l := range c.dialogs[0].legs {
			if l.LocalTag == res.FromTag() && l.RemoteTag == res.ToTag() && c.trusts(side(i), from) {
				ack := l.request(message.Ack, cseq)
				ack.Push("Via", s.transport.Via(l.Flow, message.NewBranch()))
				s.transport.Send(l.Flow, ack.Bytes(), nil)
			}
		}
	})
}
