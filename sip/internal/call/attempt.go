package call

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxAttempts bounds the INVITEs that a record lists. The latest are kept.
const maxAttempts = 32

// attempt is one INVITE to the callee's side.
type attempt struct {
	trunk, target string
	stack.Outcome
}

func (a *attempt) fields(o *saved.Object) {
	o.Has(saved.Fields{{"trunk", &a.trunk}, {"target", &a.target}, {"status", &a.Status}, {"detail", &a.Detail}, {"took", &a.Took}})
}

func (a attempt) record() record.Attempt {
	return record.Attempt{Trunk: a.trunk, Target: a.target, SIPStatus: known(a.Status), DurationMS: a.Took.Milliseconds(), Detail: known(a.Detail)}
}

func (c *Call) noteAttempt(a *stack.Attempt, outcome stack.Outcome) {
	d := &c.details
	if len(d.attempts) == maxAttempts {
		d.attempts = slices.Delete(d.attempts, 0, 1)
	}
	d.attempts = append(d.attempts, attempt{a.Trunk.Name, a.String(), outcome})
	if outcome.Detail != "" {
		c.debug("attempt failed", "trunk", a.Trunk.Name, "target", a.String(), "detail", outcome.Detail)
	}
}

// attempts returns those that are over, and then any that is still under way.
func (c *Call) attempts() []record.Attempt {
	all := make([]record.Attempt, 0, len(c.details.attempts)+1)
	for _, a := range c.details.attempts {
		all = append(all, a.record())
	}
	if c.setup == nil || c.setup.delivery == nil {
		return all
	}
	if a := c.setup.delivery.Pending(); a != nil {
		all = append(all, attempt{a.Trunk.Name, a.String(), stack.Outcome{Took: time.Since(a.Sent)}}.record())
	}
	return all
}

// debugging spares an ordinary call the making of lines that would not be logged.
func (c *Call) debugging() bool {
	return c.env.Stack.Log.Enabled(context.Background(), slog.LevelDebug)
}

// debug logs a decision about the call.
func (c *Call) debug(message string, about ...any) {
	c.env.Stack.Log.Debug(message, append([]any{"id", c.id, "call_id", c.keys[caller].callID}, about...)...)
}
