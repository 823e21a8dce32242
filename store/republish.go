package store

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// Republished counts what became of the records in a range.
type Republished struct {
	// Sent were missing from Redis, which now has them.
	Sent int
	// Present were in Redis already.
	Present int
	// Waiting are still in the outbox, and so left to the Store.
	Waiting int
	// Doubtful were not sent: they are too old for Redis to say whether it once had them.
	Doubtful int
}

// Republish sends Redis those records of cfg.Dir, from calls that ended at or
// after since and before until, that it lacks. It only reads the folder, so it
// may run beside a Store, and it may be repeated.
//
// A record is never added while its key or its stream entry exists. One that has
// outlived both may have been consumed long ago, and is sent only if force is set.
// The counts are valid even with an error.
func Republish(ctx context.Context, cfg Config, since, until time.Time, force bool) (done Republished, err error) {
	q := Query{Since: since, Until: until}
	if err := q.prepare(); err != nil {
		return done, err
	}
	r, err := openRedis(cfg.Redis)
	if err != nil {
		return done, err
	}
	defer r.client.Close()
	inStream, err := r.streamedIDs(ctx)
	if err != nil {
		return done, err
	}
	for from := int64(0); ; {
		found, next, err := localSource{dir: cfg.Dir}.oldestFrom(ctx, q, from)
		if err != nil || len(found) == 0 {
			return done, err
		}
		from = next
		// A record is published after its call ends, so the key of a later one is still alive.
		guarded := time.Now().Add(r.cfg.Timeout - r.cfg.TTL).UnixMilli()
		var batch []stored
		for _, c := range found {
			switch {
			case inStream[c.id]:
				done.Present++
			case c.delivery == waiting:
				done.Waiting++
			case c.endedMS <= guarded && !force:
				done.Doubtful++
			default:
				batch = append(batch, c)
			}
		}
		if err := r.publishAll(ctx, batch, &done); err != nil {
			return done, fmt.Errorf("publishing to Redis at %s: %w", r.name, err)
		}
	}
}

// publishAll waits for a consumer group as long as that makes room.
func (r *redisStore) publishAll(ctx context.Context, batch []stored, done *Republished) error {
	for moved := time.Now(); ; wait.Sleep(ctx, heldInterval) {
		result, err := r.publish(ctx, batch)
		done.Sent, done.Present = done.Sent+result.added, done.Present+len(result.taken)-result.added
		switch {
		case err != nil || result.heldBy == "":
			return err
		case len(result.taken) > 0:
			moved = time.Now()
		case time.Since(moved) > r.cfg.Timeout:
			return fmt.Errorf("the stream is full of entries that the consumer group %q has not read; try again once it has", result.heldBy)
		}
		batch = slices.DeleteFunc(batch, func(c stored) bool {
			return slices.ContainsFunc(result.taken, func(taken receipt) bool { return taken.seq == c.seq })
		})
	}
}

// streamedIDs returns the ID of every record in the streams.
func (r *redisStore) streamedIDs(ctx context.Context) (_ map[string]bool, err error) {
	defer r.explain(&err)
	ids := map[string]bool{}
	for n := range r.cfg.Shards {
		for from, more := "-", true; more; {
			messages, err := r.client.XRangeN(ctx, r.shard(n).streamKey(), from, "+", maxBatch).Result()
			if err != nil {
				return nil, err
			}
			for _, m := range messages {
				id, _ := m.Values["id"].(string)
				ids[id], from = true, "("+m.ID
			}
			more = len(messages) == maxBatch
		}
	}
	return ids, nil
}
