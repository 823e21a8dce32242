package store

import (
	"context"
	"log/slog"
	"time"
)

// reminderInterval is how often a lasting fault is logged again.
const reminderInterval = time.Minute

// outage logs when a retried task starts to fail, now and then while it does,
// and when it works again.
type outage struct {
	log  *slog.Logger
	what string

	since, logged time.Time // since is zero while all is well
}

// insist repeats a task until it works or ctx ends, and returns its last result.
func (o *outage) insist(ctx context.Context, task func() error) error {
	for {
		err := task()
		if ctx.Err() != nil {
			return err
		}
		if o.note(err); err == nil || !sleep(ctx, retryInterval) {
			return err
		}
	}
}

// note takes the result of one attempt.
func (o *outage) note(err error) {
	now := time.Now()
	if err == nil {
		if !o.since.IsZero() {
			o.log.Info(o.what+" works again", "after", now.Sub(o.since).Round(time.Millisecond))
		}
		o.since, o.logged = time.Time{}, time.Time{}
		return
	}
	if o.since.IsZero() {
		o.since = now
	}
	if now.Sub(o.logged) >= reminderInterval {
		o.logged = now
		o.log.Error(o.what+" failed and will be retried; calls are not affected", "error", err)
	}
}
