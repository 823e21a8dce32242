package call

import (
	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
	"github.com/xrsbc/xrsbc/store/record"
)

// A caller that is passed a challenge sends its INVITE again with credentials (RFC 3261
// §22.2). The two are one call, so the record waits. The ports and the place in the limits
// do not, or whoever lacks a password could use them up.

// maxRetries allows for a proxy, the server behind it and one stale nonce.
const maxRetries = 3

// awaitCredentials halts the call as its caller is passed a challenge, and reports
// true, unless the call cannot wait. If no credentials come, it ends as rejected.
func (s *setup) awaitCredentials(a *stack.Attempt, res *sipmsg.Message) bool {
	c, table := s.call, s.call.env.Table
	s.NoteChallenge(a)
	if c.retries == maxRetries || table.challenged.Load() >= c.env.MaxChallenged {
		return false
	}
	c.Halt()
	s.endEarlyDialogs()
	c.setChallenged(true)
	cause, status := s.explain(a, res), res.Status
	c.waitFor(c.env.Stack.Transactions.Timers().Timeout(), func() {
		c.setChallenged(false)
		c.end(record.Rejected, record.Callee, status, cause)
	})
	c.closeMedia()
	return true
}

func (c *Call) closeMedia() {
	defer c.contain()
	c.media.Close()
}

func (c *Call) setChallenged(challenged bool) {
	c.challenged.Store(challenged)
	if challenged {
		c.env.Table.challenged.Add(1)
	} else {
		c.env.Table.challenged.Add(-1)
	}
}

// explain words the callee's refusal. A challenge to credentials that the caller sent is about those.
func (s *setup) explain(a *stack.Attempt, res *sipmsg.Message) ending.Cause {
	if trunk.ChallengeHeader(res.Status) != "" && s.HasCredentials() && a.Trunk.Username == "" {
		return ending.Citing(res, "Trunk "+a.Trunk.Name+" refused the caller's password with "+ending.Status(res))
	}
	return a.Explain(res)
}

// retriedBy returns the call whose challenge an INVITE answers, or nil.
func (t *Table) retriedBy(in *stack.Incoming, from *trunk.Trunk) *Call {
	if t.challenged.Load() == 0 || !in.HasCredentials() {
		return nil
	}
	invite := in.Request
	cseq, _ := invite.CSeq()
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, c := range t.calls[legKey{caller, invite.CallID(), invite.FromTag()}] {
		if c.challenged.Load() && c.origin.trunk == from.Name && c.origin.uri == invite.URI && c.origin.cseq < cseq {
			return c
		}
	}
	return nil
}

// retry goes on with a challenged call, whose caller has sent its INVITE again.
func (c *Call) retry(in *stack.Incoming, to trunk.Destination, unrouted *refusal.Refusal) {
	if !c.challenged.Load() {
		in.Refuse(refusal.NotYet()) // the wait has ended since the INVITE was read
		return
	}
	c.cancelWait()
	c.setChallenged(false)
	c.retries++
	c.env.Table.mu.Lock()
	c.origin.cseq, _ = in.Request.CSeq()
	c.env.Table.mu.Unlock()

	// The caller has been waiting since its first INVITE (RFC 6076 §4.3).
	c.details.invited, c.details.postDial = c.setup.arrived, 0
	s := &setup{exchange: c.newExchange(in, caller), untried: to.InOrder(), arrived: c.setup.arrived}
	c.media = c.media.Reroute(&c.trunks[callee].Media)
	c.offers = *offeranswer.New(c.media)
	c.saving = c.newSchedule()
	c.ended.Store(false)
	s.start(unrouted)
}
