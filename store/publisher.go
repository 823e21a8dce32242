package store

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	// lastAttemptTimeout keeps a hung Redis, or a long backlog, from holding up a shutdown.
	lastAttemptTimeout = 3 * time.Second
	// publishInterval lets records share a pipeline, and the commit that marks them.
	publishInterval = 250 * time.Millisecond
	// idleInterval is how often an idle publisher looks at Redis.
	idleInterval = time.Second
)

// publisher moves records from the outbox to Redis. It may send one more than
// once, after a lost reply or a crash; the script in Redis makes that harmless.
type publisher struct {
	db      *database
	redis   *redisStore
	log     *slog.Logger
	metrics *metrics

	work    signal // the outbox has grown
	healthy atomic.Bool

	events chan event
	unsent []event // taken from events, and not yet by Redis

	lastAttempt time.Duration // how long close may take

	receipts []receipt // earliest first
}

func newPublisher(db *database, redis *redisStore, log *slog.Logger, m *metrics) *publisher {
	return &publisher{
		db: db, redis: redis, log: log.With("redis", redis.name), metrics: m,
		work: newSignal(), events: make(chan event, maxEvents), lastAttempt: lastAttemptTimeout,
	}
}

func (p *publisher) run(ctx context.Context) {
	fault := outage{log: p.log, what: "publishing records to Redis"}
	for idle := true; ; {
		err := p.attempt(ctx, idle)
		if ctx.Err() != nil {
			return
		}
		fault.note(err)
		p.healthy.Store(err == nil)
		if idle = err != nil; idle {
			p.metrics.errors.WithLabelValues(failedPublish).Inc()
			sleep(ctx, retryInterval)
			continue
		}
		sleep(ctx, publishInterval)
		select {
		case <-ctx.Done():
			return
		case <-p.work:
		case <-time.After(idleInterval):
			idle = true
		}
	}
}

func (p *publisher) attempt(ctx context.Context, idle bool) error {
	// A wrong address or password should show at once, not after the next call.
	if idle {
		if err := p.redis.ping(ctx); err != nil {
			return err
		}
	}
	return cmp.Or(p.recheck(ctx, time.Now().Add(-p.redis.cfg.Recheck)), p.drain(ctx))
}

// drain goes once through the outbox, oldest first. It steps over a record that
// Redis refuses, but stops when Redis takes nothing of a whole batch.
func (p *publisher) drain(ctx context.Context) error {
	var refusal error
	for after := int64(0); ; {
		batch, err := readStored(context.WithoutCancel(ctx), p.db, `delivery = ? AND seq > ? ORDER BY seq LIMIT ?`, waiting, after, maxBatch)
		if err != nil || len(batch) == 0 {
			return errors.Join(refusal, err)
		}
		sent := time.Now()
		taken, _, err := p.redis.publish(ctx, batch)
		if len(taken) == 0 {
			return err
		}
		refusal = cmp.Or(err, refusal)
		seqs := make([]int64, len(taken))
		for i, o := range taken {
			seqs[i] = o.seq
		}
		n, err := p.db.mark(seqs, published)
		if err != nil {
			return err
		}
		p.db.backlog.Add(-n)
		p.metrics.published.Add(float64(len(taken)))
		p.remember(taken, sent)
		if len(batch) < maxBatch {
			return refusal
		}
		after = batch[len(batch)-1].seq
	}
}

// close makes a last attempt, once run and sendEvents have returned.
func (p *publisher) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, p.lastAttempt)
	defer cancel()
	if err := cmp.Or(p.drain(ctx), p.recheck(ctx, time.Now()), p.drain(ctx)); p.db.backlog.Load() > 0 {
		p.log.Warn("records stay on disk, to be published after the next start", "records", p.db.backlog.Load(), "error", err)
	}
	p.flushEvents(ctx)
	_ = p.redis.close() // Nothing is left to send on its connections.
}

// mark sets the delivery of some records, and counts those that retention has left.
func (db *database) mark(seqs []int64, state delivery) (int64, error) {
	return affected(db.Exec(`UPDATE calls SET delivery = ? WHERE seq IN (SELECT value FROM json_each(?))`, state, jsonList(seqs)))
}
