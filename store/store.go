// Package store keeps call records, and the saved state of running calls.
//
// A record is first committed to an SQLite database in the data folder. That
// database is also the outbox from which records are published to Redis, so no
// call waits for a disk or a server, and an outage of Redis loses nothing. While
// the disk fails, records are published from memory.
// A Reader searches either place.
package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/store/record"
)

// Config configures a Store. A zero field selects the default that its comment gives.
type Config struct {
	// Dir is the data folder. It is made if it does not exist.
	Dir string
	// MaxAge is how long a record is kept after its call ends (30 days).
	MaxAge time.Duration
	// MaxBytes is the size above which the database loses its oldest records (10 GiB).
	MaxBytes int64
	// Redis is where records are published, if it is enabled.
	Redis RedisConfig

	Logger  *slog.Logger          // nil discards
	Metrics prometheus.Registerer // nil keeps none
}

// Store takes records and sees them to the disk and to Redis.
type Store struct {
	db        *database
	queue     *queue
	traces    traceQueue
	outbox    *outbox
	ledger    *ledger
	publisher *publisher // nil without Redis
	log       *slog.Logger
	metrics   *metrics

	limits     retention
	batchBytes int64 // of records, and of states, in one commit
	margin     int64 // of free space, which only new records may take

	writing, tidying, listing, marking, salvaging *outage
	committing                                    atomic.Pointer[time.Time] // when the commit in progress began
	damaged                                       atomic.Pointer[[]damagedFile]

	stop    context.CancelFunc
	workers sync.WaitGroup
	written chan error // the writer's result
}

// Open takes the data folder for this process alone and starts work on it.
// Redis need not be reachable, nor the disk have room, nor the database be whole: see Status.
func Open(cfg Config) (*Store, error) {
	var remote *redisStore
	if cfg.Redis.Enabled() {
		var err error
		if remote, err = openRedis(cfg.Redis); err != nil {
			return nil, err
		}
	}
	db, err := openDatabase(cfg, migrations)
	if err != nil {
		if remote != nil {
			_ = remote.close() // It has not connected.
		}
		return nil, fmt.Errorf("data folder %s: %w", cfg.Dir, err)
	}
	s := &Store{
		db: db, queue: newQueue(), outbox: newOutbox(max(cfg.Redis.Shards, 1)), log: db.log, written: make(chan error, 1),
		limits:     retention{maxAge: cmp.Or(cfg.MaxAge, setting.DefaultMaxAge), maxBytes: db.maxBytes},
		batchBytes: db.room.reserve / 4, margin: db.room.margin(),

		writing: newOutage(db.log, "writing records to disk"), tidying: newOutage(db.log, "tidying the database"),
		listing: newOutage(db.log, "reading the backlog"), marking: newOutage(db.log, "marking records as published"),
		salvaging: newOutage(db.log, "salvaging the damaged database"),
	}
	s.ledger = newLedger(db, s.outbox)
	s.listDamaged()
	s.metrics = newMetrics(cfg.Metrics)
	if remote != nil {
		remote.abstracts = db.abstracts
		s.publisher = newPublisher(remote, s.ledger, s.queue, s.log, s.metrics)
	}
	s.addGauges(cfg.Metrics)
	s.start()
	return s, nil
}

func (s *Store) start() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	if more, err := s.ledger.refillSome(); more || err != nil {
		s.listing.note(err)
		s.ledger.grown.raise()
	}
	s.workers.Go(func() { s.ledger.follow(ctx, s.listing) })
	if s.publisher != nil {
		s.publisher.start(ctx, &s.workers)
		s.workers.Go(func() { s.ledger.keepUp(ctx, s.marking) })
		s.workers.Go(func() { s.bypass(ctx) })
	}
	s.workers.Go(func() { s.tidy(ctx) })
	s.workers.Go(func() { s.watchDamage(ctx) })
	go func() { s.written <- s.write(ctx) }()
}

// Save queues a record and returns at once. The record must not be changed
// afterwards. If the queue is full, or the Store closed, it is dropped and counted.
//
// The commit that adds the record removes the state kept under its ID. A record
// whose ID is stored already changes nothing.
func (s *Store) Save(c *record.Call) {
	if reason := s.queue.addRecord(c); reason != "" {
		s.metrics.dropped.WithLabelValues(reason).Inc()
	}
}

// Keep saves the state of a running call under the ID that its record will have,
// and returns at once. The state must not be changed afterwards. It replaces any
// earlier one within about 20 ms (60 ms on a busy node), and is ignored once the
// record has been saved. An empty state forgets a call that will have none.
func (s *Store) Keep(id string, state []byte) {
	if !s.queue.addState(id, state) {
		s.metrics.statesDropped.Inc()
	}
}

// Kept returns the committed state of each call that has no record, by ID.
func (s *Store) Kept() (map[string][]byte, error) { return s.db.kept() }

// Event queues event, as JSON, for the Redis stream of events in callID's shard,
// and returns at once. Events wait only in memory, and are dropped and counted if
// too many do. Without Redis it does nothing.
func (s *Store) Event(callID string, event any) {
	if s.publisher != nil {
		s.publisher.addEvent(callID, event)
	}
}

// Backlog returns how many records wait for Redis, and whether the latest
// attempt to reach it went well, which is false if there is no Redis.
func (s *Store) Backlog() (records int64, reachable bool) {
	if s.publisher == nil {
		return s.outbox.length(), false
	}
	return s.outbox.length() + s.publisher.spilt.length(), s.publisher.healthy.Load()
}

// Close commits all that is queued, makes a last attempt to publish, and frees
// the data folder. It gives up on a failing disk when ctx ends, and then says how
// many records were lost. What Redis has not confirmed waits for the next Open.
func (s *Store) Close(ctx context.Context) error {
	if !s.queue.close() {
		return errors.New("the store is already closed")
	}
	defer context.AfterFunc(ctx, s.stop)()
	s.db.shareReserve()
	err := <-s.written
	s.stop()
	s.workers.Wait()
	s.limits.removals.flush(s.log, 0)
	if s.publisher != nil {
		s.publisher.close(ctx)
	}
	return errors.Join(err, s.db.close())
}

// signal wakes the one goroutine that waits on it. Signals that come while it is busy count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait reports false if ctx ended first.
func (s signal) wait(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-s:
		return true
	}
}
