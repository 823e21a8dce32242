package store

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// reminderInterval is how often a lasting fault is logged again.
const reminderInterval = time.Minute

// outage logs when a retried task starts to fail, now and then while it does,
// and when it works again. A task may have parts, such as shards, that fail apart.
type outage struct {
	log  *slog.Logger
	what string

	mu            sync.Mutex
	failing       map[int]error // by part
	since, logged time.Time     // since is zero while all is well
}

func newOutage(log *slog.Logger, what string) *outage {
	return &outage{log: log, what: what, failing: map[int]error{}}
}

// insist repeats a task until it works or ctx ends, and returns its last result.
func (o *outage) insist(ctx context.Context, task func() error) error {
	return o.insistOnPart(ctx, 0, task)
}

func (o *outage) insistOnPart(ctx context.Context, part int, task func() error) error {
	for {
		err := task()
		if ctx.Err() != nil {
			return err
		}
		if o.notePart(part, err); err == nil || !wait.Sleep(ctx, retryInterval) {
			return err
		}
	}
}

// note takes the result of one attempt.
func (o *outage) note(err error) { o.notePart(0, err) }

func (o *outage) notePart(part int, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := time.Now()
	if err == nil {
		if delete(o.failing, part); len(o.failing) == 0 && !o.since.IsZero() {
			o.log.Info(o.what+" works again", "after", now.Sub(o.since).Round(time.Millisecond))
			o.since, o.logged = time.Time{}, time.Time{}
		}
		return
	}
	o.failing[part] = err
	if o.since.IsZero() {
		o.since = now
	}
	if now.Sub(o.logged) >= reminderInterval {
		o.logged = now
		o.log.Error(o.what+" failed and will be retried; calls are not affected", "error", err)
	}
}

// cause is nil while all is well.
func (o *outage) cause() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.failing) == 0 {
		return nil
	}
	return fmt.Errorf("%s: %w", o.what, o.failing[slices.Min(slices.Collect(maps.Keys(o.failing)))])
}
