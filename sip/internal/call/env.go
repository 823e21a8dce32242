// Package call runs calls, from the INVITE to the record. An [Env] starts or resumes
// a [Call], and the [Table] finds it again. All of a call's work runs on its queue.
package call

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/role"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
	"github.com/xrsbc/xrsbc/store/record"
)

// Env is what the calls of one server share. Its fields do not change once it is in use.
type Env struct {
	Stack *stack.Stack
	Role  role.Role
	Mode  string // the role's name in a saved state
	Gate  *admission.Gate
	Table *Table
	Relay *mediarelay.Relay

	// These are as in sip.Timers and sip.Config.
	Ring, MaxDuration, MinSessionExpires time.Duration
	OnRecord                             func(*record.Call)
	OnState                              func(id string, state []byte)
	// MaxChallenged bounds the calls that wait for credentials. Any more have their record at once.
	MaxChallenged int32
	// OnRTCP, unless nil, sees each call's RTCP.
	OnRTCP func(*Call, mediarelay.RTCP)
	// Recorder, unless nil, has a tape for each call.
	Recorder *trace.Recorder
	// Intercept is offered each request within a call, and reports whether it has answered it.
	Intercept func(in *stack.Incoming, from *trunk.Trunk) bool

	Ended      *prometheus.CounterVec // by the record's reason
	Unrecorded prometheus.Counter
}

// Start takes a new INVITE. Unless it is shed, every attempt becomes a call,
// even one that will be refused, so that it has one record however often it is repeated.
func (e *Env) Start(in *stack.Incoming, wire []byte, from *trunk.Trunk) {
	if c := e.Table.retriedBy(in, from); c != nil {
		in.Routing = c.routing // a call keeps its settings through a reload
		to, refused := e.Role.Route(in, c.trunks[caller])
		c.takeInvite(in, func() { c.retry(in, to, refused) })
		return
	}
	to, refused := e.Role.Route(in, from)
	if !e.Gate.Admits(from.Name, in.Waited) {
		refused = refusal.TooBusy
	}
	if r := e.Gate.Shed(refused, func() admission.Quotas { return in.Routing.LikelyQuotas(from, to) }); r != nil {
		e.Unrecorded.Inc()
		in.Refuse(r)
		return
	}
	invite := in.Request
	cseq, _ := invite.CSeq()
	callID, tag := e.Role.CalleeIdentity(invite)
	c := e.newCall(in.Routing)
	c.trunks[caller] = from
	c.setCallee(to.Trunk)
	c.keys = [2]legKey{
		{caller, strings.Clone(invite.CallID()), strings.Clone(invite.FromTag())},
		{callee, strings.Clone(callID), strings.Clone(tag)},
	}
	c.origin, c.mark = origin{from.Name, strings.Clone(invite.URI), cseq}, sipmsg.NewTag()
	first := Packet(wire, in.Source, false)
	c.tape = e.Recorder.Begin(c.tracedDialog(), &first)
	taken := c.takeInvite(in, func() {
		if !e.Table.add(c) {
			c.tape.End(nil)
			in.Refuse(refusal.Looped)
			return
		}
		s := &setup{exchange: c.newExchange(in, caller), untried: to.InOrder()}
		s.begin(refused)
	})
	if !taken {
		c.tape.End(nil)
	}
}

// takeInvite hands an INVITE from the reader to the call's queue, where work deals with it.
func (c *Call) takeInvite(in *stack.Incoming, work func()) (taken bool) {
	in.Tag = c.mark
	if !in.Keep(c.queue) {
		return false
	}
	e := c.env
	e.Table.starting.Add(1)
	e.Gate.AddWaiting(1)
	c.queue.Do(func() {
		defer e.Table.starting.Done()
		e.Gate.AddWaiting(-1)
		work()
	})
	return true
}

func (e *Env) newCall(routing *trunk.Table) *Call {
	c := &Call{env: e, identity: identity{routing: routing}, requests: e.Gate.NewAllowance(), holds: 1}
	c.queue = e.Stack.Queues.NewQueue(c.panicked)
	c.life = lifetime{queue: c.queue, expire: c.Abort}
	c.saving = c.newSchedule()
	return c
}

func (c *Call) newSchedule() saved.Schedule {
	if c.env.OnState == nil {
		return saved.Schedule{}
	}
	return saved.NewSchedule(c.queue, c.handOverState)
}

func (e *Env) sessionConfig(c *Call) mediarelay.SessionConfig {
	config := mediarelay.SessionConfig{
		Caller:    &c.trunks[caller].Media,
		OnTimeout: func() { c.queue.Do(func() { c.Abort(refusal.MediaTimeout) }) },
	}
	if to := c.trunks[callee]; to != nil {
		config.Callee = &to.Media
	}
	if e.OnState != nil {
		config.OnChange = func() { c.queue.Do(c.saving.Soon) }
	}
	if e.OnRTCP != nil || e.Recorder != nil {
		config.OnRTCP = c.traceRTCP
	}
	return config
}
