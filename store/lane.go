package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

const (
	// publishInterval lets records share a pipeline, and the commit that marks them.
	publishInterval = 250 * time.Millisecond
	// idleInterval is how often an idle lane looks at Redis.
	idleInterval = time.Second
	// heldInterval is how often a lane asks whether a consumer group has read on.
	heldInterval = 50 * time.Millisecond
)

// stage is how far a record has got with Redis.
type stage int

const (
	unsent    stage = iota
	sent            // acknowledged, but a failover could still lose it
	confirmed       // still there a while later
)

// A shelf is where records wait: the database, or the queue for a disk that fails.
type shelf interface {
	// fetch returns those of the records that it still has, in order, and strikes the others off list.
	fetch(list *waitList, seqs []int64) ([]stored, error)
	advance(receipts []receipt, to stage)
}

// lane publishes one shard's records from one shelf, and waits for no other lane.
// It may send a record more than once, after a lost reply or a crash; the script
// in Redis makes that harmless.
type lane struct {
	*publisher
	shard shard
	shelf shelf
	list  *waitList

	heldBy      atomic.Pointer[string] // the consumer group that it waits for, if any
	unconfirmed atomic.Int64           // the length of receipts

	receipts []receipt // earliest first
	batch    int       // how many to send next; few while a group holds the stream
	doubtful bool      // Redis may have taken records without saying so
}

// run publishes until ctx ends, and gives report the result of each attempt.
// With probe, it looks at Redis even while it has nothing to send.
func (l *lane) run(ctx context.Context, probe bool, report func(error)) {
	for idle := true; ; {
		err := l.attempt(ctx, idle && probe)
		if ctx.Err() != nil {
			return
		}
		report(err)
		switch idle = err != nil; {
		case idle:
			wait.Sleep(ctx, retryInterval)
		case l.heldBy.Load() != nil:
			wait.Sleep(ctx, heldInterval)
		default:
			wait.Sleep(ctx, publishInterval)
			select {
			case <-ctx.Done():
				return
			case <-l.list.grown:
			case <-time.After(idleInterval):
				idle = true
			}
		}
	}
}

func (l *lane) attempt(ctx context.Context, ping bool) error {
	// A wrong address or password should show at once, not after the next call.
	if ping {
		if err := l.redis.ping(ctx, l.shard); err != nil {
			return err
		}
	}
	return cmp.Or(l.recheck(ctx), l.drain(ctx))
}

// drain goes once through the list, oldest first. It steps over a record that Redis
// refuses, but stops when Redis takes nothing of a whole batch, or a group holds the stream.
func (l *lane) drain(ctx context.Context) (refusal error) {
	var heldBy *string
	defer func() { l.heldBy.Store(heldBy) }()
	for after := int64(0); len(l.receipts) < 2*l.maxReceipts; {
		seqs := l.list.after(after, l.batch)
		if len(seqs) == 0 {
			break
		}
		batch, err := l.shelf.fetch(l.list, seqs)
		if err != nil {
			return errors.Join(refusal, fmt.Errorf("reading the backlog: %w", err))
		}
		result, err := l.send(ctx, batch)
		refusal, after = cmp.Or(err, refusal), seqs[len(seqs)-1]
		if result.heldBy != "" {
			l.batch, heldBy = min(len(result.taken)+1, l.maxBatch), &result.heldBy
			break
		}
		if l.batch = min(2*l.batch, l.maxBatch); err != nil && len(result.taken) == 0 {
			break
		}
	}
	return refusal
}

// send publishes a batch, and strikes off what Redis has taken.
func (l *lane) send(ctx context.Context, batch []stored) (outcome, error) {
	result, err := l.redis.publish(ctx, batch)
	l.noteGroups(l.shard, result)
	l.keepReceipts(append(l.receipts, result.taken...))
	l.shelf.advance(result.taken, sent)
	l.list.remove(seqsOf(result.taken))

	// A record that Redis had already was counted then, unless the reply was lost.
	if l.doubtful {
		result.added = len(result.taken)
	}
	l.doubtful = err != nil && !errors.Is(err, context.Canceled) // which interrupts no exchange
	l.metrics.published.Add(float64(result.added))
	return result, err
}
