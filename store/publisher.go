package store

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// lastAttemptTimeout keeps a hung Redis, or a long backlog, from holding up a shutdown.
const lastAttemptTimeout = 3 * time.Second

// publisher moves records to Redis: from the database, and from memory while the disk fails.
type publisher struct {
	redis   *redisStore
	ledger  *ledger
	spilt   *outbox // the records of the queue that are to be published from there
	log     *slog.Logger
	metrics *metrics

	fromDisk, fromMemory  []*lane // by shard
	maxBatch, maxReceipts int     // for each lane
	healthy               atomic.Bool
	lastAttempt           time.Duration // how long close may take

	events                            []*eventLane // by shard
	warnHeld, warnOverrun, warnDenied rate.Sometimes
	warnUncounted                     rate.Sometimes
}

func newPublisher(redis *redisStore, l *ledger, q *queue, log *slog.Logger, m *metrics) *publisher {
	shards := redis.cfg.Shards
	p := &publisher{
		redis: redis, ledger: l, spilt: newOutbox(shards), log: log.With("redis", redis.name), metrics: m,
		maxBatch: max(maxBatch/shards, 16), maxReceipts: max(maxReceipts/shards, 4*maxBatch), lastAttempt: lastAttemptTimeout,
		warnHeld: rate.Sometimes{Interval: reminderInterval}, warnOverrun: rate.Sometimes{Interval: reminderInterval},
		warnDenied: rate.Sometimes{Interval: day}, warnUncounted: rate.Sometimes{Interval: day},
	}
	for n := range shards {
		p.fromDisk = append(p.fromDisk, &lane{publisher: p, shard: redis.shard(n), shelf: l, list: l.outbox.lists[n], batch: p.maxBatch})
		p.fromMemory = append(p.fromMemory, &lane{publisher: p, shard: redis.shard(n), shelf: q, list: p.spilt.lists[n], batch: p.maxBatch})
		p.events = append(p.events, &eventLane{waiting: make(chan event, max(maxEvents/shards, 64))})
	}
	return p
}

func (p *publisher) lanes() []*lane { return slices.Concat(p.fromDisk, p.fromMemory) }

// start publishes until ctx ends.
func (p *publisher) start(ctx context.Context, workers *sync.WaitGroup) {
	records, events := newOutage(p.log, "publishing records to Redis"), newOutage(p.log, "publishing events to Redis")
	run := func(part int, l *lane, probe bool) {
		l.run(ctx, probe, func(err error) {
			if records.notePart(part, err); err != nil {
				p.metrics.errors.WithLabelValues(failedPublish).Inc()
			}
			if probe {
				p.healthy.Store(records.cause() == nil)
			}
		})
	}
	// A database that cannot be opened has no receipts to give yet, nor records to send.
	resumed := make(chan struct{})
	if p.resume() == nil {
		close(resumed)
	} else {
		workers.Go(func() {
			defer close(resumed)
			for p.resume() != nil && wait.Sleep(ctx, retryInterval) {
				p.healthy.Store(p.redis.ping(ctx, p.redis.shard(0)) == nil)
			}
		})
	}
	workers.Go(func() { p.keepCounting(ctx) })
	for n := range p.fromDisk {
		workers.Go(func() {
			<-resumed
			run(n, p.fromDisk[n], true)
		})
		workers.Go(func() { run(len(p.fromDisk)+n, p.fromMemory[n], false) })
		workers.Go(func() { p.sendEvents(ctx, n, events) })
	}
}

// resume takes up the records that the last process sent and never confirmed. They
// go back in the outbox, unless Redis would no longer recognise them by their keys.
func (p *publisher) resume() error {
	receipts, err := p.ledger.unconfirmed()
	if err != nil {
		return err
	}
	var again []stored
	for _, r := range receipts {
		if l := p.fromDisk[shardNumber(r.callID, len(p.fromDisk))]; p.redis.hasForgotten(r) {
			l.keepReceipts(append(l.receipts, r))
		} else {
			again = append(again, stored{seq: r.seq, callID: r.callID})
		}
	}
	p.ledger.outbox.add(again)
	return nil
}

// noteGroups tells the operator what the consumer groups of a shard's stream have caused.
func (p *publisher) noteGroups(s shard, result outcome) {
	if result.heldBy != "" {
		p.warnHeld.Do(func() {
			p.log.Warn("records wait for a consumer group to read on, because the stream is full", "stream", s.streamKey(),
				"group", result.heldBy, "group_timeout", p.redis.cfg.GroupTimeout)
		})
	}
	if result.overrun > 0 {
		p.metrics.overrun.Add(float64(result.overrun))
		p.warnOverrun.Do(func() {
			p.log.Error("a consumer group has stopped reading, and entries that it has not read are being trimmed; start its consumer, or destroy it",
				"stream", s.streamKey(), "group", result.givenUp)
		})
	}
	if result.denied != "" {
		p.warnDenied.Do(func() {
			p.log.Warn("cannot see the stream's consumer groups, so entries may be trimmed before they are read; add "+groupPermissions+" to the Redis user's ACL",
				"error", result.denied)
		})
	}
}

// close makes a last attempt, once the workers have returned.
func (p *publisher) close(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, p.lastAttempt)
	defer cancel()
	lanes := p.lanes()
	errs := make([]error, len(lanes))
	refillErr := p.ledger.refill(ctx)
	var all sync.WaitGroup
	for n, l := range lanes {
		all.Go(func() { errs[n] = cmp.Or(l.drain(ctx), l.recheck(ctx), l.lookAhead(ctx), l.drain(ctx)) })
	}
	for n := range p.events {
		all.Go(func() { p.flushEvents(ctx, n) })
	}
	all.Wait()
	err := cmp.Or(append(errs, refillErr, p.ledger.flush())...)
	if backlog := p.ledger.outbox.length(); backlog > 0 || err != nil {
		p.log.Warn("records stay on disk, to be published or confirmed after the next start", "records", backlog, "unconfirmed", p.unconfirmed(), "error", err)
	}
	_ = p.redis.close() // Nothing is left to send on its connections.
}

func (p *publisher) unconfirmed() (n int64) {
	for _, l := range p.lanes() {
		n += l.unconfirmed.Load()
	}
	return n
}

// heldBy names the consumer groups that records wait for.
func (p *publisher) heldBy() (groups []string) {
	for _, l := range p.lanes() {
		if group := l.heldBy.Load(); group != nil {
			groups = append(groups, *group)
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}
