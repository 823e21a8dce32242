// Package store keeps call records.
//
// A record is first committed to an SQLite database in the data folder. That
// database is also the outbox from which records are published to Redis, so no
// call waits for a disk or a server, and an outage of Redis loses nothing.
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

	"github.com/xrsbc/xrsbc/store/record"
)

// The retention that applies where a Config gives none.
const (
	DefaultMaxAge   = 30 * 24 * time.Hour
	DefaultMaxBytes = 10 << 30
)

// queueLength bounds the records that wait for the disk. It is well above the
// number of calls that a node carries, because a shutdown ends them all at once.
const queueLength = 1 << 16

// Config configures a Store.
type Config struct {
	// Dir is the data folder. It is made if it does not exist.
	Dir string
	// MaxAge is how long a record is kept after its call ends.
	MaxAge time.Duration
	// MaxBytes is the size above which the database loses its oldest records.
	MaxBytes int64
	// Redis is where records are published, unless its URL is empty.
	Redis RedisConfig

	Logger  *slog.Logger          // nil discards
	Metrics prometheus.Registerer // nil keeps none
}

// Store takes records and sees them to the disk and to Redis.
type Store struct {
	db        *database
	publisher *publisher // nil without Redis
	log       *slog.Logger
	metrics   *metrics

	mu       sync.RWMutex // orders sends on queue before its closing
	closed   bool
	queue    chan *record.Call
	overflow atomic.Int64 // records dropped and not yet logged

	stop    context.CancelFunc
	workers sync.WaitGroup
	written chan error // the writer's result
}

// Open takes the data folder for this process alone and starts work on it.
// Redis need not be reachable.
func Open(cfg Config) (*Store, error) {
	var remote *redisStore
	if cfg.Redis.URL != "" {
		var err error
		if remote, err = openRedis(cfg.Redis); err != nil {
			return nil, err
		}
	}
	db, err := openDatabase(cfg.Dir, migrations)
	if err != nil {
		if remote != nil {
			remote.client.Close()
		}
		return nil, fmt.Errorf("data folder %s: %w", cfg.Dir, err)
	}

	ctx, stop := context.WithCancel(context.Background())
	s := &Store{
		db:      db,
		log:     cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		queue:   make(chan *record.Call, queueLength),
		stop:    stop,
		written: make(chan error, 1),
	}
	s.metrics = newMetrics(cfg.Metrics, s)
	if remote != nil {
		s.publisher = newPublisher(db, remote, s.log, s.metrics)
		s.workers.Go(func() { s.publisher.run(ctx) })
	}
	limits := retention{maxAge: cmp.Or(cfg.MaxAge, DefaultMaxAge), maxBytes: cmp.Or(cfg.MaxBytes, DefaultMaxBytes)}
	s.workers.Go(func() { s.retain(ctx, limits) })
	go func() { s.written <- s.write(ctx) }()
	return s, nil
}

// Save queues a record and returns at once. The record must not be changed
// afterwards. If the queue is full, or the Store closed, it is dropped and counted.
func (s *Store) Save(c *record.Call) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.closed {
		s.metrics.dropped.WithLabelValues(droppedShutdown).Inc()
		return
	}
	select {
	case s.queue <- c:
	default:
		s.metrics.dropped.WithLabelValues(droppedQueueFull).Inc()
		s.overflow.Add(1) // The writer logs it: even a log can block.
	}
}

// Close commits every queued record, makes a last attempt to publish, and frees
// the data folder. It gives up on a failing disk when ctx ends, and then says how
// many records were lost. What Redis has not taken waits for the next Open.
func (s *Store) Close(ctx context.Context) error {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return errors.New("the store is already closed")
	}
	s.closed = true
	close(s.queue)
	s.mu.Unlock()

	defer context.AfterFunc(ctx, s.stop)()
	err := <-s.written
	s.stop()
	s.workers.Wait()
	if s.publisher != nil {
		s.publisher.close(ctx)
	}
	return errors.Join(err, s.db.close())
}

// sleep waits for d, and reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
