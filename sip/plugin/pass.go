package plugin

import (
	"cmp"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	invite = string(sip.INVITE)
	ack    = string(sip.ACK)
	prack  = string(sip.PRACK)
	update = string(sip.UPDATE)
	cancel = string(sip.CANCEL)
	bye    = string(sip.BYE)
)

// pass returns the verdict on one of the call's messages.
func (c *call) pass(m message, requester mediarelay.Side) offeranswer.Verdict {
	t := c.identify(&m, requester)
	if m.Status == 0 && !c.ended() {
		c.noteGoodbye(m)
	}
	if !slices.Contains([]string{invite, ack, prack, update}, m.Method) {
		return c.tracker.Forward(m.Message)
	}
	if t == c.setup() && m.Status > sip.StatusTrying && m.Status < sip.StatusOK {
		c.ringOn() // even for a repeat, which is how a callee says that it still rings
	}
	v, isRepeat := c.history.repeat(t, m.Message)
	if isRepeat {
		return v
	}
	if m.Status == 0 {
		v = c.request(m, t)
	} else {
		v = c.response(m, t)
	}
	c.history.add(t, m.Message, v)
	return v
}

// setup names the first INVITE.
func (c *call) setup() transaction {
	return transaction{requester: mediarelay.Caller, method: invite, cseq: c.cseq}
}

// identify fills in m's sender and fork, and returns the request that it is or responds to.
func (c *call) identify(m *message, requester mediarelay.Side) transaction {
	m.From, m.Fork = requester, m.dialog.toTag
	if m.Status != 0 {
		m.From = requester.Other()
	}
	t := transaction{requester: requester, method: m.Method, cseq: m.CSeq}
	switch {
	case t == c.setup() && (m.Status != 0 || m.Fork == ""):
		m.Fork = m.arrivedOn.toTag
		return t
	case requester == mediarelay.Callee:
		m.Fork = m.dialog.fromTag
	case c.bridged && m.Fork != "" && !slices.Contains(c.forks, m.Fork):
		m.Fork = c.fork
	}
	t.fork = m.Fork
	return t
}

// negotiates reports whether m is a request that can hold an offer or ask for one.
func negotiates(m offeranswer.Message) bool {
	return m.Status == 0 && (m.Method == invite || m.Method != ack && len(m.Body) > 0)
}

// noteGoodbye acts on a BYE or a CANCEL. A BYE ends the call before it is forwarded,
// so that the peers get their last reports.
func (c *call) noteGoodbye(m message) {
	switch {
	case c.answered && m.Method == bye && m.Fork == c.fork:
		c.details.cause = m.cause("The " + m.From.String())
		c.end(record.Bye, new(role(m.From)))
	case c.answered || m.From == mediarelay.Callee:
	case m.Method == cancel && m.CSeq == c.cseq:
		c.giveUp(record.Cancel, m)
	case m.Method == bye && slices.Equal(c.forks, []string{m.Fork}): // no other fork is ringing
		c.giveUp(record.Bye, m)
	}
}

func (c *call) request(m message, t transaction) offeranswer.Verdict {
	isSetup := t == c.setup()
	if isSetup && !c.admitted {
		c.reject(refusal.CallLimit)
	}
	switch {
	case isSetup && c.ended():
		return refuse(m, cmp.Or(c.aborted, refusal.Terminated))
	case negotiates(m.Message) && c.history.overtaken(t):
		return refuse(m, refusal.OutOfOrder) // RFC 3261 §12.2.2
	case negotiates(m.Message):
		c.expireRequests()
		c.history.prune(c.plugin.Ring + c.plugin.transactionTimeout) // the longest that a transaction lasts
	}
	v := c.tracker.Forward(m.Message)
	switch {
	case v.Refusal == nil:
		if c.answered && sipmsg.RefreshesTarget(m.Method) {
			c.moves[m.From] = move{t, m.sender.address}
		}
		return v
	case isSetup && !c.answered:
		c.reject(v.Refusal)
	case v.EndsCall:
		c.abort(v.Refusal)
	}
	return refuse(m, v.Refusal)
}

// expireRequests gives a 408 to the requests whose senders have stopped waiting. A
// stateless host would not, and their offers would stand in the way of all later ones.
func (c *call) expireRequests() {
	for _, p := range slices.Clone(c.history) {
		t := p.transaction
		if !p.opens() || t == c.setup() {
			continue
		}
		status, patience := c.history.status(t), c.plugin.transactionTimeout
		if status != 0 && t.method == invite {
			patience = c.plugin.Ring
		}
		if status < sip.StatusOK && time.Since(p.at) > patience {
			timeout := offeranswer.Message{
				From: t.requester.Other(), Method: t.method, CSeq: t.cseq, Fork: t.fork, Status: sip.StatusRequestTimeout,
			}
			c.history.add(t, timeout, c.tracker.Forward(timeout))
		}
	}
}

func (c *call) response(m message, t transaction) offeranswer.Verdict {
	isSetup, isFailure := t == c.setup(), m.Status >= 300
	isSettled := c.history.status(t) >= sip.StatusOK || isSetup && c.answered
	switch {
	case isSettled && m.Status < sip.StatusOK:
		// The final response has overtaken it, and may yet be sent second. SDP that
		// declined the media would then be the answer that counts (RFC 3261 §13.2.1).
		return withoutSDP(m)
	case isSettled && isFailure:
		return withoutCall(m)
	case isSetup && c.ended() && !c.answered && !isFailure:
		return refuse(m, cmp.Or(c.aborted, refusal.Terminated))
	}
	setsUp := isSetup && !c.answered && !c.ended()
	if setsUp {
		c.noteCallee(m)
	}
	if move := c.moves[t.requester]; move.request == t && m.Status/100 == 2 && !c.ended() {
		c.setSignalling(t.requester, move.source)
	}
	v := c.tracker.Forward(m.Message)
	switch {
	case v.Refusal != nil:
		if setsUp && m.bridged {
			c.details.status = v.Refusal.Status
		}
		c.abort(v.Refusal)
		return refuse(m, v.Refusal)
	case setsUp && isFailure:
		c.fail(m)
	case setsUp && m.Status >= sip.StatusOK:
		c.answered, c.fork = true, m.Fork
		c.media.Connect()
		c.after(c.plugin.MaxDuration, func() { c.abort(refusal.MaxDuration) })
	}
	return v
}

// noteCallee learns from a response to the first INVITE, before the media sees its SDP.
func (c *call) noteCallee(m message) {
	c.details.noteProgress(m.Status)
	isFinal := m.Status >= sip.StatusOK
	if isFinal {
		c.details.status = m.Status
	}
	if m.sender.address == "" {
		return
	}
	c.bridged = c.bridged || m.bridged
	// A fork that only rings must not take the place of one that is sending early media.
	if isFinal || len(m.Body) > 0 || len(c.forks) == 0 {
		c.notePeer(mediarelay.Callee, m)
	}
	if m.Status == sip.StatusTrying || !isFinal && len(c.forks) >= offeranswer.MaxForks {
		return
	}
	c.fork = m.Fork
	if !slices.Contains(c.forks, m.Fork) {
		c.forks = append(c.forks, m.Fork)
	}
	key := leg{mediarelay.Callee, m.arrivedOn.callID, m.arrivedOn.fromTag}
	if !slices.Contains(c.legs, key) && (isFinal || len(c.legs) <= offeranswer.MaxForks) {
		c.legs = append(c.legs, key)
		c.plugin.table.link(c, key)
	}
}
