package stack

import (
	"errors"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// maxChallenges allows for a proxy, the server behind it and one stale nonce.
const maxChallenges = 3

// Delivery sends one request to a trunk until it has a final response: it tries
// the hops in turn (RFC 3263 §4.3) and answers challenges. It belongs to its queue.
type Delivery struct {
	Stack *Stack
	Queue *queue.Queue
	Trunk *trunk.Trunk
	Hops  []trunk.Hop // those not tried yet

	// Build returns the request for a hop, without our Via.
	Build func(trunk.Hop) *sipmsg.Message
	// Renumber gives the CSeq with which to answer a challenge. If it is nil, none is answered.
	Renumber func(previous uint32) uint32
	// HasFallback, if set, reports whether the request could go to another trunk,
	// and so whether to give up early on the last hop.
	HasFallback func() bool
	// OnAttempt, if set, is told how each attempt ended, before anything is done about it.
	OnAttempt func(*Attempt, Outcome)
	// OnResponse gets the current attempt's responses, except 100, up to the final one.
	OnResponse func(*Attempt, *sipmsg.Message)
	// OnLate gets the first 2xx of each other fork of an INVITE, which it must acknowledge.
	OnLate func(*Attempt, *sipmsg.Message)
	// OnFailure is called if no final response will come.
	OnFailure func(*refusal.Refusal)
	// OnDone, if set, is called once, after the final response or failure.
	OnDone func()

	current   *Attempt // nil once it is over
	cancelled bool
}

// Attempt is one client transaction of a delivery.
type Attempt struct {
	trunk.Hop
	Progress
	Trunk       *trunk.Trunk
	Request     *sipmsg.Message
	Pause       time.Duration // that the latest response asked for with Retry-After
	stack       *Stack
	client      *transaction.Client
	silence     *queue.Timer
	heard, over bool      // it has had a response; its outcome is known
	acks        []keptAck // one for the To tag of each 2xx
}

// keptAck is for the repeats of a 2xx. It has no data until that is acknowledged.
type keptAck struct {
	toTag string
	flow  transport.Flow
	data  []byte
}

// Next sends the request to the next hop. It starts the delivery.
func (d *Delivery) Next() {
	if len(d.Hops) == 0 {
		d.fail(refusal.Unreachable)
		return
	}
	h := d.Hops[0]
	d.Hops = d.Hops[1:]
	d.send(&Attempt{Hop: h, Request: d.Build(h)})
}

func (d *Delivery) send(a *Attempt) {
	a.Sent = time.Now()
	d.Stack.addVia(a.Request, a.Flow)
	d.transmit(a, 0)
}

// transmit starts the transaction of an attempt whose request has our Via, which leaves after wait.
func (d *Delivery) transmit(a *Attempt, wait time.Duration) {
	d.current, a.stack, a.Trunk = a, d.Stack, d.Trunk
	a.client = d.Stack.Transactions.NewClientAfter(wait, d.Queue, a.Request, a.Flow,
		func(res *sipmsg.Message) { d.receive(a, res) },
		func(err error) { d.lose(a, err) })
	d.limitSilence(a, wait+d.Stack.Failover, transaction.ErrTimeout)
}

// limitSilence gives up on an attempt after so long, if there is then somewhere else to go.
func (d *Delivery) limitSilence(a *Attempt, limit time.Duration, err error) {
	if len(d.Hops) == 0 && d.HasFallback == nil {
		return
	}
	a.silence = d.Queue.AfterFunc(limit, func() {
		if len(d.Hops) > 0 || d.HasFallback != nil && d.HasFallback() {
			d.lose(a, err)
		}
	})
}

// Pending returns the attempt that awaits its final response, or nil.
func (d *Delivery) Pending() *Attempt {
	if a := d.current; a != nil && !a.over {
		return a
	}
	return nil
}

func (d *Delivery) conclude(a *Attempt, status int, detail string) {
	a.over = true
	if d.OnAttempt != nil {
		d.OnAttempt(a, Outcome{status, detail, time.Since(a.Sent)})
	}
}

// Cancel withdraws an INVITE, and tries no more hops.
func (d *Delivery) Cancel(reasons ...string) {
	d.cancelled, d.Hops, d.HasFallback = true, nil, nil
	if a := d.current; a != nil {
		a.client.Cancel(reasons...)
	}
}

// lose gives up on an attempt that was not answered in time or could not be sent.
func (d *Delivery) lose(a *Attempt, err error) {
	if a != d.current || d.Stack.Suspended() {
		return
	}
	a.silence.Stop()
	if a.Request.Method == sipmsg.Invite {
		a.client.Cancel() // the target may only be slow
	} else {
		a.client.Close()
	}
	if a.isTarget() && !a.heard && !errors.Is(err, transaction.ErrFull) {
		d.Trunk.Group.Failed(a.Target, a.Sent, fault(err, a.Flow.Protocol))
	}
	r := a.failure(err)
	d.conclude(a, 0, r.Detail)
	if len(d.Hops) == 0 {
		d.fail(r)
	} else {
		d.Next()
	}
}

func (d *Delivery) fail(r *refusal.Refusal) {
	defer d.finish()
	d.current = nil
	d.OnFailure(r)
}

// finish lets go of all that OnLate does not need, as an INVITE's transaction
// keeps the delivery for 64×T1 more.
func (d *Delivery) finish() {
	if a := d.current; a != nil && d.OnLate != nil {
		a.Request = a.Request.Extract("From", "Call-ID", "CSeq", "Record-Route", "Authorization", "Proxy-Authorization")
	}
	done := d.OnDone
	*d = Delivery{Stack: d.Stack, OnLate: d.OnLate}
	if done != nil {
		done()
	}
}

func (d *Delivery) receive(a *Attempt, res *sipmsg.Message) {
	d.hear(a, res)
	accepted := a.Request.Method == sipmsg.Invite && sipmsg.IsSuccess(res)
	if accepted && !d.isNewFork(a, res) || res.Status == 100 {
		return
	}
	if a != d.current {
		if accepted {
			d.OnLate(a, res)
		}
		return
	}
	if res.Status >= 200 {
		var detail string
		if res.Status >= 300 && d.OnAttempt != nil {
			detail = a.Explain(res).Detail
		}
		d.conclude(a, res.Status, detail)
		if d.retry(a, res) {
			return
		}
		defer d.finish()
	}
	if res.Status == 503 {
		// The next hop's pause is not ours: passed on, it would stop all of the sender's calls.
		res.Del("Retry-After")
	}
	d.OnResponse(a, res)
}

// hear takes a response as a sign of life. Only an INVITE's first 100 leaves a limit on silence.
func (d *Delivery) hear(a *Attempt, res *sipmsg.Message) {
	first := !a.heard
	a.heard, a.rang = true, a.rang || res.Status > 100
	a.Pause, _ = res.RetryAfter()
	if first || res.Status > 100 {
		a.silence.Stop()
	}
	if first && res.Status == 100 && a == d.current && a.Request.Method == sipmsg.Invite {
		d.limitSilence(a, d.Stack.PostDial, errStalled)
	}
	// A target rests only for a 503 that asks for it, since many switches send a
	// bare one when a single destination is congested.
	switch {
	case !a.isTarget():
	case res.Status == 503:
		if a.Pause > 0 {
			a.Trunk.Group.Rest(a.Target, a.Pause)
		}
	case first || res.Status >= 200:
		a.Trunk.Group.Succeeded(a.Target)
	}
}

// retry makes another attempt, if that is the answer to a final response.
func (d *Delivery) retry(a *Attempt, res *sipmsg.Message) bool {
	if d.answerChallenge(a, res) {
		return true
	}
	if len(d.Hops) > 0 && d.Trunk.FailsOver(res.Status) {
		d.Next()
		return true
	}
	return false
}

func (d *Delivery) answerChallenge(a *Attempt, res *sipmsg.Message) bool {
	if d.cancelled || d.Renumber == nil || a.challenges == maxChallenges {
		return false
	}
	req := d.Trunk.Authorize(a.Request, res, a.challenges > 0)
	if req == nil {
		return false
	}
	cseq, method := req.CSeq()
	req.SetCSeq(d.Renumber(cseq), method)
	req.Pop("Via")
	d.send(&Attempt{Hop: a.Hop, Request: req, Progress: Progress{challenges: a.challenges + 1}})
	return true
}

// isNewFork reports whether a 2xx is the first under its To tag. For a repeat
// it sends the ACK again (RFC 3261 §13.2.2.4).
func (d *Delivery) isNewFork(a *Attempt, res *sipmsg.Message) bool {
	sent := a.ackOf(res)
	if sent != nil && sent.data != nil {
		d.Stack.Transport.Send(sent.flow, sent.data, nil)
	}
	if sent != nil || len(a.acks) == offeranswer.MaxForks {
		return false
	}
	a.acks = append(a.acks, keptAck{toTag: strings.Clone(res.ToTag())})
	return true
}

func (a *Attempt) ackOf(res *sipmsg.Message) *keptAck {
	tag := res.ToTag()
	for i := range a.acks {
		if a.acks[i].toTag == tag {
			return &a.acks[i]
		}
	}
	return nil
}

// Acknowledge sends the ACK of a 2xx to the attempt, and keeps it for that response's repeats.
func (a *Attempt) Acknowledge(res, ack *sipmsg.Message, flow transport.Flow) {
	if a.challenges > 0 {
		ack.Copy(a.Request, "Authorization", "Proxy-Authorization")
	}
	kept := a.ackOf(res)
	kept.flow, kept.data = flow, a.stack.SendAck(ack, flow)
}

func (a *Attempt) isTarget() bool { return a.Target.AddrPort.IsValid() }
