package call

import (
	"slices"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// openInvite is an INVITE whose transaction is not over.
type openInvite struct {
	head string // all but the body
	body []byte
	flow transport.Flow
}

func newOpenInvite(invite *sipmsg.Message, flow transport.Flow) *openInvite {
	head := *invite
	head.Body = nil
	return &openInvite{string(head.Bytes()), invite.Body, flow}
}

func (i *openInvite) fields(o *saved.Object) {
	o.Has(saved.Fields{{"head", &i.head}, {"body", &i.body}})
	flowFields(o, "flow", &i.flow)
}

// request returns nil unless there is an INVITE, and a listener to reach its peer from.
func (i *openInvite) request(via *transport.Layer) *sipmsg.Message {
	if i == nil || !via.Carries(i.flow) {
		return nil
	}
	invite, err := sipmsg.Parse([]byte(i.head))
	if err != nil || invite.Method != sipmsg.Invite {
		return nil
	}
	invite.Body = i.body
	return invite
}

// incoming is request for an INVITE that c received.
func (i *openInvite) incoming(c *Call) *stack.Incoming {
	invite := i.request(c.env.Stack.Transport)
	if invite == nil {
		return nil
	}
	return &stack.Incoming{Stack: c.env.Stack, Routing: c.routing, Request: invite, Reply: i.flow, Tag: c.mark}
}

// endInvites tells the peers of a ringing call that cannot go on why it is over, since no timer
// ends an INVITE that has a provisional response (RFC 3261 §17.1.1.2). It returns the status
// that the caller was sent, if any: 503, on which a carrier tries its next route.
func (s *savedCall) endInvites(c *Call, why *refusal.Refusal) (status *int) {
	if open := s.sides[callee].invite; open != nil {
		open.cancel(c, why)
	}
	in := s.sides[caller].invite.incoming(c)
	if in == nil || !in.Keep(c.queue) {
		return nil
	}
	unavailable := *why
	unavailable.Status = refusal.ShuttingDown.Status
	in.Refuse(&unavailable)
	return &unavailable.Status
}

// cancel withdraws the INVITE to the callee, and hangs up on a callee that has answered meanwhile.
func (i *openInvite) cancel(c *Call, why *refusal.Refusal) {
	invite := i.request(c.env.Stack.Transport)
	if invite == nil {
		return
	}
	var dismissed []string // by their To tags
	client := c.env.Stack.Transactions.ResumeClient(c.queue, invite, i.flow, func(res *sipmsg.Message) {
		if !sipmsg.IsSuccess(res) {
			return
		}
		l := clientLeg(&stack.Attempt{Hop: trunk.Hop{Flow: i.flow}, Request: invite}, res)
		l.retarget(c.env.Stack.Transport, c.trunks[callee], res)
		c.env.Stack.SendAck(l.request(sipmsg.Ack, l.InviteCSeq), l.Flow)
		if !slices.Contains(dismissed, l.RemoteTag) && len(dismissed) < offeranswer.MaxForks {
			dismissed = append(dismissed, l.RemoteTag)
			c.sendBye(&l, c.trunks[callee], why)
		}
	}, nil)
	client.Cancel(why.ReasonHeader())
}
