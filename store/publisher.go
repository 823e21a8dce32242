package store

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"time"
)

// lastAttemptTimeout keeps a hung Redis, or a long backlog, from holding up a shutdown.
const lastAttemptTimeout = 3 * time.Second

// outgoing is a record in the outbox.
type outgoing struct {
	seq              int64
	id, callID, json string
}

// publisher moves records from the outbox to Redis. It may send one more than
// once, after a lost reply or a crash; the script in Redis makes that harmless.
type publisher struct {
	db      *database
	redis   *redisStore
	log     *slog.Logger
	metrics *metrics
	work    chan struct{}
}

func newPublisher(db *database, redis *redisStore, log *slog.Logger, m *metrics) *publisher {
	return &publisher{db: db, redis: redis, log: log.With("redis", redis.name), metrics: m, work: make(chan struct{}, 1)}
}

// wake says that the outbox has grown.
func (p *publisher) wake() {
	select {
	case p.work <- struct{}{}:
	default:
	}
}

func (p *publisher) run(ctx context.Context) {
	fault := outage{log: p.log, what: "publishing records to Redis"}
	// A wrong address or password should show at the start, not after the first call.
	for healthy := false; ; {
		var err error
		if !healthy {
			err = p.redis.ping(ctx)
		}
		if err == nil {
			err = p.drain(ctx)
		}
		if ctx.Err() != nil {
			return
		}
		fault.note(err)
		if healthy = err == nil; !healthy {
			p.metrics.errors.WithLabelValues(failedPublish).Inc()
			sleep(ctx, retryInterval)
			continue
		}
		select {
		case <-ctx.Done():
			return
		case <-p.work:
		}
	}
}

// drain goes once through the outbox, oldest first. It steps over a record that
// Redis refuses, but stops when Redis takes nothing of a whole batch.
func (p *publisher) drain(ctx context.Context) error {
	var refusal error
	for after := int64(0); ; {
		batch, err := p.db.outbox(after)
		if err != nil || len(batch) == 0 {
			return errors.Join(refusal, err)
		}
		taken, err := p.redis.publish(ctx, batch)
		if len(taken) == 0 {
			return err
		}
		if err != nil {
			refusal = err
		}
		if err := p.db.markPublished(taken); err != nil {
			return err
		}
		p.metrics.published.Add(float64(len(taken)))
		after = batch[len(batch)-1].seq
	}
}

// close makes a last attempt, once run has returned.
func (p *publisher) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, lastAttemptTimeout)
	defer cancel()
	if err := p.drain(ctx); err != nil {
		p.log.Warn("records stay on disk, to be published after the next start", "records", p.db.backlog.Load(), "error", err)
	}
	p.redis.client.Close()
}

// outbox returns the next batch of waiting records.
func (db *database) outbox(after int64) ([]outgoing, error) {
	rows, err := db.Query(`SELECT seq, id, call_id, json FROM calls JOIN records USING (seq)
		WHERE delivery = ? AND seq > ? ORDER BY seq LIMIT ?`, waiting, after, maxBatch)
	if err != nil {
		return nil, err
	}
	return collect(rows, func(o *outgoing) error { return rows.Scan(&o.seq, &o.id, &o.callID, &o.json) })
}

func (db *database) markPublished(seqs []int64) error {
	list, err := json.Marshal(seqs)
	if err != nil {
		return err
	}
	n, err := affected(db.Exec(`UPDATE calls SET delivery = ? WHERE seq IN (SELECT value FROM json_each(?))`, published, string(list)))
	db.backlog.Add(-n)
	return err
}
