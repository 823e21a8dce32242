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
	judged, completed bool // whether it shows if the network got the call through, and what it shows
}

func (a *attempt) fields(o *saved.Object) {
	o.Has(saved.Fields{{"trunk", &a.trunk}, {"target", &a.target}, {"status", &a.Status}, {"detail", &a.Detail}, {"took", &a.Took}})
	o.Has(saved.Fields{{"judged", &a.judged}, {"completed", &a.completed}})
}

func (a attempt) record() record.Attempt {
	r := record.Attempt{Trunk: a.trunk, Target: a.target, SIPStatus: known(a.Status), DurationMS: a.Took.Milliseconds(), Detail: known(a.Detail)}
	if a.judged {
		r.Completed = &a.completed
	}
	return r
}

// noteCompletion is for the attempt with which a trunk has just given its last word.
func (d *details) noteCompletion(trunk string, completed bool) {
	if last := len(d.attempts) - 1; last >= 0 && d.attempts[last].trunk == trunk {
		d.attempts[last].judged, d.attempts[last].completed = true, completed
	}
}

func (c *Call) noteAttempt(a *stack.Attempt, outcome stack.Outcome) {
	d := &c.details
	if len(d.attempts) == maxAttempts {
		d.attempts = slices.Delete(d.attempts, 0, 1)
	}
	d.attempts = append(d.attempts, attempt{trunk: a.Trunk.Name, target: a.String(), Outcome: outcome})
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
		rang := c.setup.rang // which shows that the call got through, whoever gives up on it
		all = append(all, attempt{a.Trunk.Name, a.String(), stack.Outcome{Took: time.Since(a.Sent)}, rang, rang}.record())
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
