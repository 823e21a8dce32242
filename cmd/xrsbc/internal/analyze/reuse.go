package analyze

import (
	"slices"
	"time"
)

// A Call-ID should be unique, but test tools and careless gateways use one for many calls.

const (
	// inviteLife is how long an INVITE is retransmitted (RFC 3261 §17.1.1.2, Timer B).
	inviteLife = 32 * time.Second
	// maxForks bounds the INVITEs that are remembered as a proxy's.
	maxForks = 4096
)

// callKey is a Call-ID and the caller's tag.
type callKey struct{ callID, tag string }

// forkKey names an INVITE that a proxy sent.
type forkKey struct{ callID, branch string }

// callOf returns a message's call, which only an INVITE may start, or nil.
func (a *analyzer) callOf(m *sipMessage, at time.Time) (c *call, isNew bool) {
	c = a.byCaller[callKey{m.callID, m.fromTag}]
	isInvite := m.method == "INVITE" && m.status == 0 && m.callID != ""
	if tag := m.toTag; tag != "" || !isInvite {
		if other := a.byCaller[callKey{m.callID, tag}]; other != nil && (c == nil || other.number > c.number) {
			c = other
		}
		return c, c == nil && isInvite
	}

	// A fork that never replies is sent its INVITE for longer than a short call lasts.
	fork := forkKey{m.callID, m.branch}
	if sent := a.forks.Get(fork); sent != nil && at.Sub(*sent) < inviteLife && (c == nil || c.established) {
		return nil, false
	}
	if last := a.byCallID[m.callID]; c == nil && last != nil && last.invitesRetry() && m.cseq > last.cseq {
		a.forgetDialog(last) // some callers retry under a new tag
		last.callerTag, c = m.fromTag, last
		a.noteDialog(c)
	}
	if c == nil || !c.continuedBy(m, at) {
		return c, true
	}
	if c.ended.IsZero() && m.cseq == c.cseq && m.branch != c.branch {
		a.forks.Put(fork, &at)
	}
	return c, false
}

// continuedBy reports whether an INVITE from the same caller, without a To tag,
// belongs to this call.
func (d *dialog) continuedBy(invite *sipMessage, at time.Time) bool {
	switch {
	case d.established: // a copy that crossed the answer, or else the call's BYE was not seen
		return d.ended.IsZero() && invite.cseq <= d.cseq && at.Sub(d.answered) < inviteLife
	case d.ended.IsZero():
		return true
	case invite.branch == d.branch && invite.cseq == d.cseq:
		return !d.acknowledged // the caller has yet to hear the refusal
	}
	return d.invitesRetry() || invite.upstreamBranch != "" && invite.upstreamBranch == d.upstreamBranch
}

// invitesRetry reports whether the call was refused in a way that has a caller
// try again by itself (RFC 3261 §8.1.3.4 and §8.1.3.5, RFC 3263 §4.3, RFC 4028 §7.3).
func (d *dialog) invitesRetry() bool {
	if d.end.SIPStatus == nil || d.established || d.cancelled {
		return false
	}
	status := *d.end.SIPStatus
	return status/100 == 3 || status/100 == 5 || slices.Contains([]int{401, 407, 408, 413, 415, 416, 420, 421, 422, 484, 488, 494}, status)
}

func (a *analyzer) noteDialog(c *call) {
	a.byCallID[c.callID], a.byCaller[callKey{c.callID, c.callerTag}] = c, c
}

func (a *analyzer) forgetDialog(c *call) {
	if a.byCallID[c.callID] == c {
		delete(a.byCallID, c.callID)
	}
	if key := (callKey{c.callID, c.callerTag}); a.byCaller[key] == c {
		delete(a.byCaller, key)
	}
}
