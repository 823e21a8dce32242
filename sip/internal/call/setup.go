package call

import (
	"cmp"
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
	"github.com/xrsbc/xrsbc/store/record"
)

// setup is the exchange that starts a call. It alone can fork and fail over, so
// it has no dialog until one is answered.
type setup struct {
	*exchange
	// to is the trunk being tried, and invite is its copy of the request. Responses
	// are made from the request itself, which stays as the caller sent it.
	to      trunk.Destination
	invite  *sipmsg.Message
	untried []trunk.Destination
	forks   *forks
	// sent is when the trunk was sent the call, and rang is set once it has said that it is ringing.
	sent time.Time
	rang bool
	// arrived is when the caller's first INVITE did.
	arrived    time.Time
	ringsUntil time.Time
	// redirects are the places still to try, one for each of the delivery's hops. followed has all that were ever there.
	redirects, followed []redirect
}

// begin makes the call of a first INVITE, and starts it.
func (s *setup) begin(unrouted *refusal.Refusal) {
	c := s.call
	c.setup = s
	c.details.noteInvite(s.Incoming, c.trunks[caller])
	c.media = c.env.Relay.NewSession(c.env.sessionConfig(c))
	c.offers = *offeranswer.New(c.media)
	c.env.Table.setID(c, c.media.ID())
	c.tape.Name(c.id)
	s.arrived = c.details.invited
	s.start(unrouted)
}

// start sends the caller's INVITE on, unless routing or anything else refuses it.
func (s *setup) start(unrouted *refusal.Refusal) {
	c := s.call
	c.setup, s.forks = s, &forks{call: c, offered: s.offered()}
	c.media.SetSignalling(caller, s.Source.Remote.Addr())
	r := s.admit(unrouted)
	if r == nil {
		r = s.tryNextTrunk()
	}
	if r != nil {
		c.unrecorded = c.retries == 0 && !c.env.Gate.MayRecord(r)
		c.Abort(r)
		return
	}
	s.Transaction.OnCancel = s.cancel
	s.began = time.Now()
	s.ringUntil(s.began.Add(c.env.Ring))
}

func (s *setup) ringUntil(deadline time.Time) {
	s.ringsUntil = deadline
	s.call.life.limit(time.Until(deadline), refusal.RingTimeout)
}

// admit runs the checks on a new call that hold for any trunk, the cheapest first.
func (s *setup) admit(unrouted *refusal.Refusal) *refusal.Refusal {
	c := s.call
	if c.env.Gate.Draining() {
		return refusal.ShuttingDown
	}
	if r := cmp.Or(s.vet(), unrouted); r != nil {
		return r
	}
	quotas := admission.Quotas{c.routing.Quota, c.trunks[caller].Quota}
	r := quotas.Take(c.retries == 0)
	if r == nil {
		c.quotas = quotas
	}
	return r
}

func (s *setup) renumber(previous uint32) uint32 {
	s.endEarlyDialogs()  // the challenge has ended them
	s.call.saving.Soon() // with the new INVITE's branch
	return previous + 1
}

func (s *setup) endEarlyDialogs() {
	s.call.dialogs = nil
	s.call.published.Store(nil)
	s.call.offers.EndEarlyDialogs()
}

func (s *setup) cancel(cancel *sipmsg.Message) {
	s.call.end(record.Cancel, record.Caller, refusal.Terminated.Status, ending.Of(cancel, "The caller"))
	s.abandon(cancel.Values("Reason")...)
}

// abandon ends both INVITE transactions because the caller has given up.
func (s *setup) abandon(reasons ...string) {
	s.delivery.Cancel(reasons...)
	s.Send(s.Response(refusal.Terminated.Status))
}

func (s *setup) receive(a *stack.Attempt, res *sipmsg.Message) {
	c := s.call
	s.judge(res.Status)
	if s.Answered() {
		if sipmsg.IsSuccess(res) {
			s.forks.dismiss(a, res, nil)
		}
		return
	}
	c.details.noteAgent(callee, res)
	if res.Status >= 300 {
		if movedOn := s.redirected(a, res) || a.Trunk.FailsOver(res.Status) && s.failOver(); !movedOn {
			s.reject(a, res)
		}
		return
	}
	d := s.join(a, res)
	if d == nil {
		return
	}
	if r := s.negotiate(d, res).Refusal; r != nil {
		c.Abort(r)
		if sipmsg.IsSuccess(res) {
			s.forks.dismiss(a, res, r)
		}
		return
	}
	c.details.noteProgress()
	if sipmsg.IsSuccess(res) {
		s.connect(d, a, res)
	} else {
		s.proceed(res)
	}
	c.publish()
	out := s.translate(res, d.legs[caller].LocalTag)
	for _, route := range c.env.Role.CallerRoutes(s.Request, a.Request, d.legs[callee].Routes) {
		out.Add("Record-Route", route)
	}
	s.passOn(out)
}

// proceed acts on a provisional response that is passed to the caller.
func (s *setup) proceed(res *sipmsg.Message) {
	c := s.call
	if c.env.mayRingOn(s.began) {
		s.ringUntil(time.Now().Add(c.env.Ring))
	}
	// No later response need repeat a description, the order of the forks, or that a PRACK has used a CSeq.
	if len(res.Body) > 0 || len(s.forks.all) > 1 || res.Has("RSeq") {
		c.saving.Soon()
	}
}

// reject passes the callee's refusal to the caller.
func (s *setup) reject(a *stack.Attempt, res *sipmsg.Message) {
	c := s.call
	tag := c.env.Role.CallerTag(c.mark, 0, res)
	if d := s.forks.of(a, res); d != nil {
		tag = d.legs[caller].LocalTag
	}
	s.negotiate(nil, res)
	out := s.translate(res, tag)
	c.details.noteProgress()
	if trunk.ChallengeHeader(out.Status) == "" || !s.awaitCredentials(a, res) {
		c.end(record.Rejected, record.Callee, out.Status, s.explain(a, res))
	}
	s.Send(out)
}

// join returns the dialog of a 1xx or 2xx, making it if it is new. It returns
// nil for a provisional response that is to be ignored.
func (s *setup) join(a *stack.Attempt, res *sipmsg.Message) *dialog {
	c := s.call
	d := s.forks.of(a, res)
	if !sipmsg.IsSuccess(res) && (d == nil && len(s.forks.all) >= maxForks || d != nil && !c.live(d)) {
		return nil
	}
	toCallee := s.forks.calleeLeg(a, res)
	if d == nil {
		d = &dialog{fork: strconv.Itoa(len(s.forks.all)), invite: s.exchange}
		d.legs[caller] = serverLeg(s.Incoming, c.env.Role.CallerTag(c.mark, len(s.forks.all), res))
		d.legs[caller].retarget(c.env.Stack.Transport, c.trunks[caller], s.Request)
		s.forks.all = append(s.forks.all, fork{a, d})
	}
	if !c.live(d) {
		c.dialogs = append(c.dialogs, d)
	}
	d.legs[callee] = toCallee
	return d
}

// connect makes d the call's one dialog.
func (s *setup) connect(d *dialog, a *stack.Attempt, res *sipmsg.Message) {
	c := s.call
	c.setup, c.dialogs, s.dialog = nil, []*dialog{d}, d
	s.forks.forget(d)
	c.details.status = res.Status
	c.media.Connect()
	c.life.answer(time.Now(), c.env.MaxDuration)
	c.life.refreshSession(s.Request, res)
	s.awaitAck(a, res)
	c.saving.Soon()
}
