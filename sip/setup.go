package sip

import (
	"cmp"
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

// setup is the exchange that starts a call. It alone can fork and fail over, so
// it has no dialog until one is answered.
type setup struct {
	*exchange
	to    destination
	forks *forks
}

// begin sends the caller's INVITE on, unless routing or anything else refuses it.
func (c *call) begin(in *incoming, to destination, unrouted *refusal.Refusal) {
	s := &setup{exchange: c.newExchange(in, caller), to: to}
	c.setup = s
	c.details.noteInvite(in)
	c.media = c.srv.relay.NewSession(c.sessionConfig())
	c.offers = offeranswer.New(c.media)
	c.id.Store(new(c.media.ID()))
	if r := s.admit(unrouted); r != nil {
		c.unrecorded = r.Sheds && !c.srv.load.records.Allow()
		c.abort(r)
		return
	}
	in.trying()
	in.transaction.OnCancel = s.cancel
	c.deadline = c.queue.AfterFunc(c.srv.timers.Ring, func() { c.abort(refusal.RingTimeout) })
	forks := &forks{call: c, offered: s.offered()}
	s.forks, s.delivery = forks, &delivery{
		hops:       to.hops,
		build:      s.build,
		renumber:   s.renumber,
		onResponse: s.receive,
		onLate:     func(a *attempt, res *message.Message) { forks.dismiss(a, res, nil) },
		onFailure:  c.abort,
	}
	c.deliver(callee, s.delivery)
}

// admit runs the checks on a new call, the cheapest first. Ports come last.
func (s *setup) admit(unrouted *refusal.Refusal) *refusal.Refusal {
	c := s.call
	if c.srv.draining.Load() {
		return refusal.ShuttingDown
	}
	if r := cmp.Or(s.vet(), unrouted); r != nil {
		return r
	}
	if len(s.to.hops) == 0 {
		return refusal.Unreachable
	}
	for _, q := range c.routing.quotas(c.trunks) {
		if r := q.take(); r != nil {
			return r
		}
		c.quotas = append(c.quotas, q)
	}
	c.media.SetSignalling(caller, s.source.Remote.Addr())
	c.media.SetSignalling(callee, s.to.hops[0].flow.Remote.Addr())
	r := s.negotiate(nil, s.request).Refusal
	if r == nil || r == refusal.NoPorts {
		c.srv.load.portless.Store(r == refusal.NoPorts)
	}
	return r
}

func (s *setup) build(h hop) *message.Message {
	c := s.call
	s.endEarlyDialogs() // of the last hop
	c.details.flows[callee] = h.flow
	c.media.SetSignalling(callee, h.flow.Remote.Addr())
	invite := c.srv.role.invite(s, h)
	countHop(invite, s.request)
	c.saveSoon()
	return invite
}

func (s *setup) renumber(previous uint32) uint32 {
	s.endEarlyDialogs() // the challenge has ended them
	return previous + 1
}

func (s *setup) endEarlyDialogs() {
	s.call.dialogs = nil
	s.call.offers.EndEarlyDialogs()
}

func (s *setup) cancel(cancel *message.Message) {
	s.call.end(record.Cancel, record.Caller, refusal.Terminated.Status)
	s.abandon(cancel.Values("Reason")...)
}

// abandon ends both INVITE transactions because the caller has given up.
func (s *setup) abandon(reasons ...string) {
	s.delivery.cancel(reasons...)
	s.send(s.response(refusal.Terminated.Status))
}

func (s *setup) receive(a *attempt, res *message.Message) {
	c := s.call
	if s.answered() {
		if isSuccess(res) {
			s.forks.dismiss(a, res, nil)
		}
		return
	}
	c.details.noteAgent(callee, res)
	if res.Status >= 300 {
		s.reject(a, res)
		return
	}
	d := s.join(a, res)
	if d == nil {
		return
	}
	if r := s.negotiate(d, res).Refusal; r != nil {
		c.abort(r)
		if isSuccess(res) {
			s.forks.dismiss(a, res, r)
		}
		return
	}
	if isSuccess(res) {
		s.connect(d, a, res)
	}
	out := s.translate(res, d.legs[caller].LocalTag)
	for _, route := range c.srv.role.callerRoutes(s, a.request, &d.legs[callee]) {
		out.Add("Record-Route", route)
	}
	s.send(out)
}

// reject passes the callee's refusal to the caller.
func (s *setup) reject(a *attempt, res *message.Message) {
	c := s.call
	tag := c.srv.role.callerTag(c, 0, res)
	if d := s.forks.of(a, res); d != nil {
		tag = d.legs[caller].LocalTag
	}
	s.negotiate(nil, res)
	out := s.translate(res, tag)
	c.end(record.Rejected, record.Callee, out.Status)
	s.send(out)
}

// join returns the dialog of a 1xx or 2xx, making it if it is new. It returns
// nil for a provisional response that is to be ignored.
func (s *setup) join(a *attempt, res *message.Message) *dialog {
	c := s.call
	d := s.forks.of(a, res)
	if !isSuccess(res) && (d == nil && len(s.forks.all) >= maxForks || d != nil && !c.live(d)) {
		return nil
	}
	toCallee := s.forks.calleeLeg(a, res)
	if d == nil {
		d = &dialog{fork: strconv.Itoa(len(s.forks.all)), invite: s.exchange}
		d.legs[caller] = serverLeg(s.incoming, c.srv.role.callerTag(c, len(s.forks.all), res))
		c.srv.retarget(&d.legs[caller], c.trunks[caller], s.request)
		s.forks.all = append(s.forks.all, fork{a, d})
	}
	if !c.live(d) {
		c.dialogs = append(c.dialogs, d)
	}
	d.legs[callee] = toCallee
	return d
}

// connect makes d the call's one dialog.
func (s *setup) connect(d *dialog, a *attempt, res *message.Message) {
	c := s.call
	c.setup, c.dialogs, s.dialog = nil, []*dialog{d}, d
	s.forks.forget(d)
	c.details.status = res.Status
	c.publish(d)
	c.media.Connect()
	c.limitDuration(time.Now())
	c.refreshSession(s.request, res)
	s.awaitAck(a, res)
	c.saveSoon()
}

func (c *call) limitDuration(answered time.Time) {
	stopTimer(&c.deadline)
	c.answeredAt = answered
	c.deadline = c.queue.AfterFunc(time.Until(answered.Add(c.srv.timers.MaxDuration)), func() { c.abort(refusal.MaxDuration) })
}
