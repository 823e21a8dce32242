package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// countInterval lets records share a writing of the sheets. A Reader adds those that came since.
const countInterval = 3 * time.Second

// keepCounting brings the totals and indexes in Redis up to date, until ctx ends.
// Publishing does not depend on it.
func (p *publisher) keepCounting(ctx context.Context) {
	fault := newOutage(p.log, "counting and indexing records in Redis")
	var settled int64 // Records up to this seq have had time to be counted from their streams.
	for pause := time.Second; wait.Sleep(ctx, pause); {
		var latest int64
		err := p.redis.takeTurn(ctx)
		if err == nil && p.ledger.db.queryRow(`SELECT coalesce(max(seq), 0) FROM calls`, &latest) == nil { // The writer reports the disk's faults.
			err, settled = p.offerStored(ctx, settled), latest
		}
		switch pause = countInterval; {
		case ctx.Err() != nil:
		case isDenied(err):
			pause = reminderInterval / 4 // Redis logs each refusal.
			p.warnUncounted.Do(func() {
				p.log.Warn("records are published, but not counted or indexed, so totals and searches of all nodes see only the latest 10,000; add "+
					totalsPermissions+" "+groupPermissions+" to the Redis user's ACL", "error", err)
			})
		case err == nil || p.healthy.Load(): // An outage of Redis is logged once, by the lanes.
			if fault.note(err); err != nil {
				p.metrics.errors.WithLabelValues(failedCount).Inc()
			}
		}
	}
}

// isDenied recognises an ACL's refusal, which has other words inside a script, and in each version.
func isDenied(err error) bool {
	return err != nil && (strings.Contains(err.Error(), "NOPERM") || strings.Contains(err.Error(), "can't run this command") ||
		strings.Contains(err.Error(), "ACL failure"))
}

// takeTurn catches up with the streams, unless another node has just begun to.
// That only saves work: two nodes at once would do no harm.
func (r *redisStore) takeTurn(ctx context.Context) error {
	turn := redis.SetArgs{Mode: "NX", TTL: countInterval - time.Second}
	for more := true; more; turn.Mode = "" {
		err := r.client.SetArgs(ctx, r.totalsKey("turn"), "", turn).Err()
		if errors.Is(err, redis.Nil) {
			return nil
		} else if err != nil {
			return err
		}
		if more, err = r.followStreams(ctx); err != nil {
			return err
		}
	}
	return nil
}

// followStreams counts and then indexes a batch of new entries. A shard that fails holds up no other.
func (r *redisStore) followStreams(ctx context.Context) (more bool, failure error) {
	dirs, entries := make([]*directory, r.cfg.Shards), make([][]indexEntry, r.cfg.Shards)
	var calls []*abstract
	for n := range dirs {
		var messages []redis.XMessage
		dir, err := r.directory(ctx, n)
		if err == nil {
			most := min(dir.room(), int64(max(rollupBatch/r.cfg.Shards, 16)))
			messages, err = r.client.XRangeN(ctx, r.shard(n).streamKey(), dir.end().next().String(), "+", most).Result()
			more = more || int64(len(messages)) == most
		}
		dirs[n], failure = dir, cmp.Or(failure, err)
		for _, m := range messages {
			e := r.readIndexEntry(m)
			if entries[n] = append(entries[n], e); e.record != nil {
				calls = append(calls, e.record)
			}
		}
	}
	if err := r.count(ctx, calls); err != nil {
		return false, err
	}
	for n, dir := range dirs {
		if len(entries[n]) > 0 {
			failure = cmp.Or(failure, r.index(ctx, n, dir, entries[n]))
		}
	}
	return more, failure
}

// offerStored counts the folder's published records, up to a seq, that the totals lack:
// those that left their stream before there were totals, or before any node had its turn.
// Its place is kept beside the totals, so if Redis loses them they are filled in again.
func (p *publisher) offerStored(ctx context.Context, upTo int64) error {
	r, db := p.redis, p.ledger.db
	var folder string
	if err := db.queryRow(`SELECT id FROM folder`, &folder); err != nil {
		return err
	}
	placeKey := r.totalsKey("offered:" + folder)
	for ctx.Err() == nil {
		after, err := r.client.Get(ctx, placeKey).Int64()
		if err != nil && !errors.Is(err, redis.Nil) {
			return err
		}
		listed, err := p.ledger.settled(after, upTo)
		if err != nil || len(listed) == 0 {
			return err
		}
		counted, err := p.offer(ctx, listed)
		if err == nil && counted && len(listed) == rollupBatch {
			err = r.client.Set(ctx, r.fillingKey(), "1", countInterval).Err()
		}
		if err == nil {
			err = r.client.Set(ctx, placeKey, listed[len(listed)-1].seq, keepTotals).Err()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// offer reads only the records that are not counted, and reports whether there were any.
func (p *publisher) offer(ctx context.Context, listed []stored) (counted bool, err error) {
	var ids []string
	var seqs, lacking []int64
	for _, s := range listed {
		if s.delivery == published {
			ids, seqs = append(ids, s.id), append(seqs, s.seq)
		}
	}
	state, err := p.redis.readTotals(ctx, ids, nil)
	if err != nil {
		return false, err
	}
	for i, seq := range seqs {
		if !state.counted[i] {
			lacking = append(lacking, seq)
		}
	}
	var calls []*abstract
	for some := range slices.Chunk(lacking, maxBatch) {
		var found []stored
		err := p.ledger.db.use(func() (err error) {
			found, err = readSeqs(p.ledger.db, some)
			return err
		})
		if err != nil {
			return false, err
		}
		calls = append(calls, abstractsOf(found)...)
	}
	return len(calls) > 0, p.redis.count(ctx, calls)
}

// abstractsOf leaves out a record that cannot be decoded, which rollUp reports.
func abstractsOf(found []stored) (calls []*abstract) {
	for _, s := range found {
		if c, err := decodeBrief(s.json); err == nil {
			calls = append(calls, abstractOf(c))
		}
	}
	return calls
}

// settled lists, without their JSON, a batch of the records after one seq and up to
// another. It stops before the first that still waits for Redis.
func (l *ledger) settled(after, upTo int64) (listed []stored, err error) {
	var s stored
	err = l.db.use(func() error {
		return eachRow(context.Background(), l.db, []any{&s.seq, &s.id, &s.delivery}, func() { listed = append(listed, s) },
			`SELECT seq, id, delivery FROM calls WHERE seq > ?1 AND seq <= ?2
				AND seq < coalesce((SELECT min(seq) FROM calls WHERE delivery = ?3 AND seq > ?1), ?2 + 1) ORDER BY seq LIMIT ?4`,
			after, upTo, waiting, rollupBatch)
	})
	return listed, err
}
