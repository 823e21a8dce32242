package sip

import (
	"errors"
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// delivery sends one request to a trunk until it has a final response: it tries
// the hops in turn (RFC 3263 §4.3) and answers challenges. It belongs to its queue.
type delivery struct {
	srv   *Server
	queue *transaction.Queue
	trunk *trunk
	hops  []hop // those not tried yet

	// build returns the request for a hop, without our Via.
	build func(hop) *message.Message
	// renumber gives the CSeq with which to answer a challenge. If it is nil, none is answered.
	renumber func(previous uint32) uint32
	// onResponse gets the current attempt's responses, except 100, up to the final one.
	onResponse func(*attempt, *message.Message)
	// onLate gets the first 2xx of each other fork of an INVITE, which it must acknowledge.
	onLate func(*attempt, *message.Message)
	// onFailure is called if no final response will come.
	onFailure func(*refusal.Refusal)
	// onDone, if set, is called once, after the final response or failure.
	onDone func()

	current   *attempt // nil once it is over
	cancelled bool
}

// attempt is one client transaction of a delivery.
type attempt struct {
	hop
	request    *message.Message
	client     *transaction.Client
	silence    transaction.Timer
	challenges int       // answered so far on this hop
	acks       []keptAck // one for the To tag of each 2xx
}

// keptAck is for the repeats of a 2xx. It has no data until that is acknowledged.
type keptAck struct {
	toTag string
	flow  transport.Flow
	data  []byte
}

// next sends the request to the next hop.
func (d *delivery) next() {
	if len(d.hops) == 0 {
		d.fail(refusal.Unreachable)
		return
	}
	h := d.hops[0]
	d.hops = d.hops[1:]
	d.send(&attempt{hop: h, request: d.build(h)})
}

func (d *delivery) send(a *attempt) {
	d.current = a
	a.request.Push("Via", d.srv.transport.Via(a.flow, message.NewBranch()))
	a.client = d.srv.transactions.NewClient(d.queue, a.request, a.flow,
		func(res *message.Message) { d.receive(a, res) },
		func(err error) { d.lose(a, err) })
	if len(d.hops) > 0 {
		a.silence = d.queue.AfterFunc(d.srv.timers.Failover, func() { d.lose(a, transaction.ErrTimeout) })
	}
}

// cancel withdraws an INVITE, and tries no more hops.
func (d *delivery) cancel(reasons ...string) {
	d.cancelled, d.hops = true, nil
	if a := d.current; a != nil {
		a.client.Cancel(reasons...)
	}
}

// lose gives up on an attempt that was not answered in time or could not be sent.
func (d *delivery) lose(a *attempt, err error) {
	if a != d.current {
		return
	}
	stopTimer(&a.silence)
	if a.request.Method == message.Invite {
		a.client.Cancel() // the target may only be slow
	} else {
		a.client.Close()
	}
	if a.isTarget() && !errors.Is(err, transaction.ErrFull) {
		d.trunk.targets.Failed(a.target, 0)
	}
	if len(d.hops) == 0 && errors.Is(err, transaction.ErrTimeout) {
		d.fail(refusal.NoResponse)
	} else {
		d.next()
	}
}

func (d *delivery) fail(r *refusal.Refusal) {
	defer d.finish()
	d.current = nil
	d.onFailure(r)
}

// finish lets go of all that onLate does not need, as an INVITE's transaction
// keeps the delivery for 64×T1 more.
func (d *delivery) finish() {
	if a := d.current; a != nil && d.onLate != nil {
		a.request = a.request.Extract("From", "Call-ID", "CSeq", "Record-Route", "Authorization", "Proxy-Authorization")
	}
	done := d.onDone
	*d = delivery{srv: d.srv, onLate: d.onLate}
	if done != nil {
		done()
	}
}

func (d *delivery) receive(a *attempt, res *message.Message) {
	stopTimer(&a.silence)
	accepted := a.request.Method == message.Invite && isSuccess(res)
	if accepted && !d.isNewFork(a, res) || res.Status == 100 {
		return
	}
	if a != d.current {
		if accepted {
			d.onLate(a, res)
		}
		return
	}
	if res.Status >= 200 {
		d.noteHealth(a, res)
		if d.retry(a, res) {
			return
		}
		defer d.finish()
	}
	if res.Status == 503 {
		// The next hop's pause is not ours: passed on, it would stop all of the sender's calls.
		res.Del("Retry-After")
	}
	d.onResponse(a, res)
}

// noteHealth rests a target only for a 503 that asks for it, since many switches
// send a bare one when a single destination is congested.
func (d *delivery) noteHealth(a *attempt, res *message.Message) {
	switch {
	case !a.isTarget():
	case res.Status != 503:
		d.trunk.targets.Succeeded(a.target)
	case res.RetryAfter() > 0:
		d.trunk.targets.Failed(a.target, res.RetryAfter())
	}
}

// retry makes another attempt, if that is the answer to a final response.
func (d *delivery) retry(a *attempt, res *message.Message) bool {
	if res.Status == 503 && len(d.hops) > 0 {
		d.next()
		return true
	}
	if d.cancelled || d.renumber == nil || a.challenges == maxChallenges {
		return false
	}
	req := d.trunk.authorize(a.request, res, a.challenges > 0)
	if req == nil {
		return false
	}
	cseq, method := req.CSeq()
	req.SetCSeq(d.renumber(cseq), method)
	req.Pop("Via")
	d.send(&attempt{hop: a.hop, request: req, challenges: a.challenges + 1})
	return true
}

// isNewFork reports whether a 2xx is the first under its To tag. For a repeat
// it sends the ACK again (RFC 3261 §13.2.2.4).
func (d *delivery) isNewFork(a *attempt, res *message.Message) bool {
	sent := a.ackOf(res)
	if sent != nil && sent.data != nil {
		d.srv.transport.Send(sent.flow, sent.data, nil)
	}
	if sent != nil || len(a.acks) == maxForks {
		return false
	}
	a.acks = append(a.acks, keptAck{toTag: strings.Clone(res.ToTag())})
	return true
}

func (a *attempt) ackOf(res *message.Message) *keptAck {
	tag := res.ToTag()
	for i := range a.acks {
		if a.acks[i].toTag == tag {
			return &a.acks[i]
		}
	}
	return nil
}

// newAck starts the ACK of a 2xx that came in on l.
func (a *attempt) newAck(l *leg) *message.Message {
	cseq, _ := a.request.CSeq()
	ack := l.request(message.Ack, cseq)
	if a.challenges > 0 {
		ack.Copy(a.request, "Authorization", "Proxy-Authorization")
	}
	return ack
}

// acknowledge sends the ACK of a 2xx, and keeps it for that response's repeats.
func (s *Server) acknowledge(a *attempt, res, ack *message.Message, flow transport.Flow) {
	ack.Push("Via", s.transport.Via(flow, message.NewBranch()))
	kept := a.ackOf(res)
	kept.flow, kept.data = flow, ack.Bytes()
	s.transport.Send(flow, kept.data, nil)
}

func (h hop) isTarget() bool { return h.target.AddrPort.IsValid() }

func isSuccess(res *message.Message) bool { return res.Status/100 == 2 }

func stopTimer(t *transaction.Timer) {
	if *t != nil {
		(*t).Stop()
		*t = nil
	}
}
