package call

import (
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/role"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// A call tries the trunks of its route one after another. Each gets an INVITE, an
// offer and a media session that are made afresh from what the caller sent.

// tryNextTrunk sends the INVITE to the first untried trunk that can take it. If
// none can, it says why the first could not, and the call is fit only to be ended.
func (s *setup) tryNextTrunk() (first *refusal.Refusal) {
	c := s.call
	last, lastMedia := c.trunks[callee], c.media
	for len(s.untried) > 0 {
		s.to, s.untried = s.untried[0], s.untried[1:]
		r := s.prepare()
		if r == nil {
			s.send()
			return nil
		}
		c.debug("trunk passed over", "trunk", s.to.Trunk.Name, "detail", r.Detail)
		first = cmp.Or(first, r)
	}
	if c.media != lastMedia {
		// The record is of the trunk that the cause names. Its session is closed, and has kept that record.
		c.media.Close()
		c.media = lastMedia
		c.setCallee(last)
	}
	return first
}

// prepare makes s.to the callee, and s.invite the request for it. Ports come last, as they cost most.
func (s *setup) prepare() *refusal.Refusal {
	c := s.call
	if r := c.takeCalleeQuota(s.to.Trunk); r != nil {
		return r
	}
	if s.to.Trunk != c.trunks[callee] {
		c.dialogs = nil
		c.setCallee(s.to.Trunk)
		c.media = c.media.Reroute(&s.to.Trunk.Media)
		c.offers = *offeranswer.New(c.media)
	}
	s.invite = s.Request.Clone()
	c.media.SetSignalling(callee, s.to.Hops[0].Flow.Remote.Addr())
	r := s.negotiate(nil, s.invite).Refusal
	if r == nil || r == refusal.NoPorts {
		c.env.Gate.NotePorts(r == nil)
	}
	return r
}

// takeCalleeQuota counts the call against a trunk, in place of the one before.
func (c *Call) takeCalleeQuota(to *trunk.Trunk) *refusal.Refusal {
	const shared = 2 // the server's and the caller's
	c.quotas[shared:].Release()
	c.quotas = c.quotas[:shared]
	all := c.routing.Quotas([2]*trunk.Trunk{c.trunks[caller], to})
	r := all[shared:].Take(c.retries == 0 || to != c.trunks[callee])
	if r == nil {
		c.quotas = all
	}
	return r
}

// send starts the delivery to the trunk that has been prepared.
func (s *setup) send() {
	if s.delivery == nil {
		s.Trying()
	}
	s.sent, s.rang = time.Now(), false
	s.delivery = s.newDelivery()
	s.call.deliver(callee, s.delivery)
}

func (s *setup) newDelivery() *stack.Delivery {
	forks := s.forks // OnLate outlives the setup, and so must not refer to it
	d := &stack.Delivery{
		Hops:       s.to.Hops,
		Build:      s.build,
		Renumber:   s.renumber,
		OnAttempt:  s.call.noteAttempt,
		OnResponse: s.receive,
		OnLate:     func(a *stack.Attempt, res *sipmsg.Message) { forks.dismiss(a, res, nil) },
		OnFailure:  s.lose,
	}
	if len(s.untried) > 0 {
		d.HasFallback = s.hasFallback
	}
	return d
}

// build returns the INVITE for one target of the trunk.
func (s *setup) build(h trunk.Hop) *sipmsg.Message {
	c := s.call
	s.endEarlyDialogs() // of the last hop
	c.media.SetSignalling(callee, h.Flow.Remote.Addr())
	in, key := *s.Incoming, c.keys[callee]
	in.Request = s.invite
	invite := c.env.Role.Invite(&in, role.Call{Trunks: c.trunks, Mark: c.mark, CallID: key.callID, Tag: key.tag}, s.to, h)
	sipmsg.CountHop(invite, s.Request)
	trunk.ShapeRequest(invite, c.trunks[caller], s.to.Trunk, h)
	if len(s.redirects) > 0 {
		invite.URI, s.redirects = s.redirects[0].uri, s.redirects[1:]
	}
	c.details.noteRouted(invite, h.Flow, assertedBy(c.trunks[caller], s.Request))
	if c.debugging() {
		c.debug("call routed", "from", c.trunks[caller].Name, "dialled", c.details.dialled,
			"trunk", s.to.Trunk.Name, "target", h.String(), "routed", c.details.routed)
	}
	c.saving.Soon()
	return invite
}

// hasFallback reports whether an untried trunk has room for the call.
func (s *setup) hasFallback() bool {
	return slices.ContainsFunc(s.untried, func(to trunk.Destination) bool {
		return to.Trunk == s.call.trunks[caller] || to.Trunk.Quota.HasRoom()
	})
}

// failOver leaves a trunk that has failed, and reports whether another has been sent the call.
func (s *setup) failOver() bool {
	return !s.call.ended.Load() && len(s.untried) > 0 && s.tryNextTrunk() == nil
}

// lose is for a trunk that will give no final response.
func (s *setup) lose(r *refusal.Refusal) {
	if !s.call.ended.Load() && r != refusal.NoRoom {
		s.judge(refusal.Unreachable.Status) // not 408, which may mean that nobody answered
	}
	if !s.failOver() {
		s.call.Abort(r)
	}
}

// judge counts a trunk's response to the call towards its standing, and notes it for the totals.
func (s *setup) judge(status int) {
	switch t := s.to.Trunk; {
	case status < 200:
		s.rang = true
	default:
		defer s.call.contain()
		if completed, known := t.Completed(status, s.rang); known {
			s.call.details.noteCompletion(t.Name, completed)
			if t.Judged() {
				t.Standing.NoteCompletion(s.sent, completed)
			}
		}
	}
}
