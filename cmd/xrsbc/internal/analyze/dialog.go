package analyze

import (
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
)

// dialog is what SIP shows of a call. A capture taken at a proxy holds each
// message once for each hop, and the responses of every fork.
type dialog struct {
	callID, from, to     string
	callerTag, calleeTag string
	// branch and cseq are those of the caller's own INVITE, on the first hop.
	branch string
	cseq   uint32
	// upstreamBranch is the caller's where the first hop seen is already a proxy's.
	upstreamBranch string
	// established is true once the call is answered, or if it was first seen
	// in a re-INVITE, when the time of its answer is unknown.
	established bool
	// acknowledged is true once the caller has had its INVITE's final response.
	cancelled, acknowledged bool
	// bye is the CSeq of the call's BYE, and earlierBye that of the call that had its Call-ID and tag.
	bye, earlierBye *uint32

	answered, ended time.Time
	end             record.End
	cancel          ending.Cause // the caller's
	setup

	agents     [2]string
	signalling [2]*record.Signalling
}

// readSIP applies a message to its call.
func (a *analyzer) readSIP(m *sipMessage, p *capture.Packet) {
	c, isNew := a.callOf(m, p.At)
	if isNew {
		earlier := c
		c = a.newCall(p.At)
		c.open(m, p)
		a.noteDialog(c)
		if earlier != nil {
			c.earlierBye = earlier.bye
		}
	}
	if c == nil {
		return
	}
	c.lastSeen = p.At

	requester := packet.Callee
	if m.fromTag == c.callerTag {
		requester = packet.Caller
	}
	writer, settingUp := requester, !c.established && m.method == "INVITE" && requester == packet.Caller
	if m.status == 0 {
		c.request(m, requester, p.At)
	} else {
		writer = requester.Other()
		c.response(m, requester, p)
	}
	if settingUp {
		c.followSetup(m, p)
	}
	// SDP in a refusal, or in the reply to OPTIONS, only lists capabilities.
	if len(m.body) > 0 && m.status < 300 && m.method != "OPTIONS" {
		a.readSDP(c, writer, m, p.Src)
	}
	c.negotiate(m, p.At)
	if !c.audioDue && c.established && m.method == "INVITE" && m.status/100 == 2 {
		c.audioDue = true
		c.quality.Answered(p.At)
	}
}

// inDialog is false for the messages of a fork that lost.
func (d *dialog) inDialog(m *sipMessage) bool {
	return !d.established || m.toTag == d.calleeTag || m.fromTag == d.calleeTag
}

func (d *dialog) open(invite *sipMessage, p *capture.Packet) {
	d.callID = invite.callID
	d.attempt(invite)
	d.from, d.callerTag = invite.from, invite.fromTag
	d.to, d.calleeTag = invite.to, invite.toTag
	d.established = d.calleeTag != ""
	d.agents[packet.Caller] = invite.agent
	d.signalling[packet.Caller] = hop(p)
}

// attempt follows an INVITE by which the call may be set up.
func (d *dialog) attempt(invite *sipMessage) {
	d.branch, d.upstreamBranch, d.cseq = invite.branch, invite.upstreamBranch, invite.cseq
	d.cancelled, d.acknowledged = false, false
	d.ended, d.end = time.Time{}, record.End{}
}

func (d *dialog) request(m *sipMessage, from packet.Side, at time.Time) {
	switch m.method {
	case "INVITE":
		// A new attempt after a challenge, a redirection or a failed route is the same call.
		again := m.cseq > d.cseq || m.cseq == d.cseq && !d.ended.IsZero() && m.branch != d.branch
		if again && !d.established && m.toTag == "" {
			d.attempt(m)
		}
	case "ACK":
		d.acknowledged = d.acknowledged || m.branch == d.branch
	case "CANCEL":
		if !d.established && m.branch == d.branch { // not a proxy's, to one of its forks
			d.cancelled, d.cancel = true, ending.Of(m.whole, "The caller")
		}
	case "BYE":
		stale := !d.established && d.earlierBye != nil && m.cseq == *d.earlierBye
		if d.inDialog(m) && !stale && d.ended.IsZero() {
			d.bye = new(m.cseq)
			d.finish(record.Bye, from, at, ending.Of(m.whole, "The "+string(from.Role())))
		}
	}
}

func (d *dialog) response(m *sipMessage, requester packet.Side, p *capture.Packet) {
	if d.established || m.method != "INVITE" || requester != packet.Caller || m.cseq < d.cseq || m.status <= 100 {
		return
	}
	success := m.status/100 == 2
	if success || d.signalling[packet.Callee] == nil {
		d.agents[packet.Callee], d.signalling[packet.Callee] = m.agent, hop(p)
	}
	switch {
	case success:
		d.established, d.answered, d.calleeTag = true, p.At, m.toTag
		d.ended, d.end = time.Time{}, record.End{SIPStatus: new(m.status)}
	case m.status < 300 || m.branch != d.branch:
		// One fork's refusal does not end the call.
	case d.end.SIPStatus == nil:
		d.end.SIPStatus = new(m.status)
		if d.cancelled {
			d.finish(record.Cancel, packet.Caller, p.At, d.cancel)
		} else {
			d.finish(record.Rejected, packet.Callee, p.At, ending.Of(m.whole, "The callee"))
		}
	}
}

func (d *dialog) finish(reason record.Reason, by packet.Side, at time.Time, cause ending.Cause) {
	if d.ended.IsZero() {
		d.ended, d.end.Reason, d.end.By = at, reason, new(by.Role())
		cause.Fill(&d.end)
	}
}

// hop gives the path of a message as seen by whoever received it.
func hop(p *capture.Packet) *record.Signalling {
	s := &record.Signalling{Transport: "udp", Local: p.Dst.String(), Remote: p.Src.String()}
	if p.TCP {
		s.Transport = "tcp"
	}
	return s
}
