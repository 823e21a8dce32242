package register

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

const (
	// keepAlive is within the 30 s for which Linux and most routers remember a UDP flow.
	keepAlive = 20 * time.Second
	// longestExpires bounds what a 423 can make us ask for.
	longestExpires = 24 * time.Hour
)

// client keeps one trunk registered. The fields from trunk on belong to its queue.
type client struct {
	name   string
	set    *Set
	queue  *queue.Queue
	log    *slog.Logger
	status atomic.Pointer[Status]

	trunk  *trunk.Trunk // nil once it has stopped
	callID string       // one for all its requests (RFC 3261 §10.2)
	cseq   uint32
	asked  time.Duration

	pending  *stack.Delivery
	held     *binding // nil unless it is registered
	failures int      // in a row

	next, lapse, tend *queue.Timer
}

// use registers for a trunk's settings, now.
func (c *client) use(t *trunk.Trunk) {
	c.abandon()
	c.trunk, c.asked, c.failures = t, t.Account.Expires, 0
	c.setStatus(*c.status.Load()) // for the new Account
	switch old := c.held; {
	case old == nil:
	case old.suits(c.set.Stack.Transport, t):
		t.Account.SetRegistrar(&old.hop.Target)
	default:
		c.release()
		c.setStatus(Status{State: Registering})
		// One after the other, as the registrar may take the two for the same binding.
		c.remove(old, func() {
			if c.trunk == t {
				c.register()
			}
		})
		return
	}
	c.register()
}

// stop ends the client's work, and returns the binding that it leaves, or nil.
func (c *client) stop() *binding {
	held := c.held
	c.abandon()
	c.release()
	c.trunk = nil
	return held
}

// abandon drops the REGISTER that is under way or planned.
func (c *client) abandon() {
	c.next.Stop()
	if c.pending != nil {
		c.pending.Cancel()
		c.pending = nil
	}
}

// release forgets the binding.
func (c *client) release() {
	c.lapse.Stop()
	c.tend.Stop()
	c.held = nil
	if c.trunk != nil {
		c.trunk.Account.SetRegistrar(nil)
	}
}

func (c *client) nextCSeq(uint32) uint32 {
	c.cseq++
	return c.cseq
}

// register makes or refreshes the binding, at the first target that will have it.
func (c *client) register() {
	c.abandon()
	t, via := c.trunk, c.set.Stack.Transport
	hops := t.Registrars(via)
	if len(hops) == 0 {
		c.fail(0, 0, fmt.Sprintf("Trunk %s has no target to register with (%s).", t.Name, cmp.Or(t.Group.Fault(), "no listener or network route leads to one")))
		return
	}
	var tried *binding
	d := &stack.Delivery{Stack: c.set.Stack, Queue: c.queue, Trunk: t, Hops: hops, Renumber: c.nextCSeq}
	d.Build = func(h trunk.Hop) *sipmsg.Message {
		tried = newBinding(via, t, h)
		return tried.request(c.callID, c.nextCSeq(0), c.asked)
	}
	d.OnResponse = func(a *stack.Attempt, res *sipmsg.Message) {
		switch {
		case res.Status < 200:
		case c.pending == d:
			c.pending = nil
			c.conclude(tried, a, res)
		case c.trunk == nil && sipmsg.IsSuccess(res):
			c.remove(tried, nil) // it has crossed the stop
		}
	}
	d.OnFailure = func(r *refusal.Refusal) {
		if c.pending == d {
			c.pending = nil
			c.fail(0, 0, r.Detail)
		}
	}
	c.pending = d
	d.Next()
}

// conclude acts on the final response to a REGISTER for b.
func (c *client) conclude(b *binding, a *stack.Attempt, res *sipmsg.Message) {
	least := seconds(res.Get("Min-Expires"), 0)
	switch granted := b.granted(res, c.asked); {
	case sipmsg.IsSuccess(res) && granted > 0:
		c.hold(b, granted)
	case sipmsg.IsSuccess(res):
		c.fail(res.Status, a.Pause, "Trunk "+b.trunk.Name+" accepted the REGISTER, but for 0 seconds.")
	case res.Status == 423 && least > c.asked && least <= longestExpires && c.asked == b.trunk.Account.Expires:
		c.asked = least // RFC 3261 §10.2.8
		c.register()
	default:
		c.fail(res.Status, a.Pause, explain(a, res))
	}
}

func explain(a *stack.Attempt, res *sipmsg.Message) string {
	if trunk.ChallengeHeader(res.Status) != "" {
		return a.Explain(res).Detail
	}
	clause := fmt.Sprintf("Trunk %s refused to register %s with %s", a.Trunk.Name, a.Request.To().URI, ending.Status(res))
	if res.Status == 403 || res.Status == 404 {
		clause += "; check its auth and domain"
	}
	return ending.Citing(res, clause).Detail
}

// hold keeps a binding that has been granted. Refreshing it half-way leaves time to try again.
func (c *client) hold(b *binding, granted time.Duration) {
	if c.held == nil || c.held.hop != b.hop || c.failures > 0 {
		c.log.Info("registered", "as", b.record.String(), "target", b.hop.String(), "expires", granted)
	}
	c.release()
	c.held, c.failures = b, 0
	b.trunk.Account.SetRegistrar(&b.hop.Target)
	c.next = c.queue.AfterFunc(granted/2, c.register)
	c.lapse = c.queue.AfterFunc(granted, func() {
		c.log.Warn("the registration has lapsed, so the provider can send no calls")
		c.lose()
	})
	c.keepOpen(c.set.Stack.Transport.Hold(b.hop.Flow))
	c.setStatus(Status{State: Registered, Target: b.hop.String(), Expires: time.Now().Add(granted)})
}

// lose is for a binding that no longer brings calls.
func (c *client) lose() {
	c.release()
	c.report(func(s *Status) {
		s.State, s.Target, s.Expires = Failed, "", time.Time{}
		s.Detail = cmp.Or(s.Detail, "The registration lapsed before its refresh was answered.")
	})
}

// keepOpen keeps the way from the registrar open. If that has closed, or calls or
// probes have found the registrar down, it registers again without waiting for the refresh.
func (c *client) keepOpen(keep func() (open bool)) {
	c.tend = c.queue.AfterFunc(keepAlive, func() {
		group, at := c.trunk.Group, c.held.hop.Target
		broken := !keep() || group.Contains(at.AddrPort) && !slices.Contains(group.Order(), at)
		c.keepOpen(keep)
		if broken && c.pending == nil && c.failures == 0 {
			c.register()
		}
	})
}

// fail plans the next try. Any binding stands until it lapses. status is 0 if there was no response.
func (c *client) fail(status int, retryAfter time.Duration, detail string) {
	c.failures++
	c.asked = c.trunk.Account.Expires
	pause := max(backoffFor(status).pause(c.failures), min(retryAfter, maxRetryAfter))
	c.next = c.queue.AfterFunc(pause, c.register)
	c.log.Warn("registration failed", "detail", detail, "retry_in", pause.Round(time.Second))
	c.report(func(s *Status) {
		s.Detail, s.Retry = detail, time.Now().Add(pause)
		if c.held == nil {
			s.State = Failed
		}
	})
}

// remove unregisters a binding, and then calls done unless it is nil. It waits no longer than a failover would.
func (c *client) remove(b *binding, done func()) {
	failed := func(detail string) { c.log.Warn("cannot unregister", "detail", detail) }
	c.set.removing.Add(1)
	d := &stack.Delivery{
		Stack: c.set.Stack, Queue: c.queue, Trunk: b.trunk, Hops: []trunk.Hop{b.hop}, Renumber: c.nextCSeq,
		HasFallback: func() bool { return true },
		Build:       func(trunk.Hop) *sipmsg.Message { return b.request(c.callID, c.nextCSeq(0), 0) },
		OnResponse: func(a *stack.Attempt, res *sipmsg.Message) {
			if sipmsg.IsSuccess(res) {
				c.log.Info("unregistered", "as", b.record.String(), "target", b.hop.String())
			} else if res.Status >= 300 {
				failed(explain(a, res))
			}
		},
		OnFailure: func(r *refusal.Refusal) { failed(r.Detail) },
		OnDone: func() {
			c.set.removing.Add(-1)
			if done != nil {
				done()
			}
		},
	}
	d.Next()
}

func (c *client) report(edit func(*Status)) {
	status := *c.status.Load()
	edit(&status)
	c.setStatus(status)
}

// setStatus tells the operator, and routing.
func (c *client) setStatus(status Status) {
	if c.trunk != nil {
		c.trunk.Account.SetFailed(status.State == Failed)
	}
	c.status.Store(&status)
}
