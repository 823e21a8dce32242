package store

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/store/record"
)

// ReadRedis reads what any node has published. A list comes from the streams,
// each in its order of publishing; an ID is found for its record's time to live.
func ReadRedis(ctx context.Context, cfg RedisConfig, q Query) Records {
	return func(yield func(*record.Call, error) bool) {
		r, err := openRedis(cfg)
		if err != nil {
			yield(nil, err)
			return
		}
		defer r.client.Close()
		if err := r.merge(ctx, q, yield); err != nil {
			yield(nil, fmt.Errorf("reading Redis at %s: %w", r.name, err))
		}
	}
}

// shardCursor is how far one shard has been read.
type shardCursor struct {
	shard   shard
	fetched []*record.Call // and not yet yielded
	entryID string         // of the last stream entry fetched
	done    bool
}

// merge yields, each time, the latest of the shards' next records.
func (r *redisStore) merge(ctx context.Context, q Query, yield func(*record.Call, error) bool) error {
	cursors := make([]*shardCursor, r.shards)
	for n := range cursors {
		cursors[n] = &shardCursor{shard: r.shard(n), entryID: "+"}
	}
	for {
		var latest *shardCursor
		for _, c := range cursors {
			if err := r.refill(ctx, c, q); err != nil {
				return err
			}
			if len(c.fetched) > 0 && (latest == nil || c.fetched[0].EndedAt.After(latest.fetched[0].EndedAt)) {
				latest = c
			}
		}
		if latest == nil || !yield(latest.fetched[0], nil) {
			return nil
		}
		latest.fetched = latest.fetched[1:]
	}
}

func (r *redisStore) refill(ctx context.Context, c *shardCursor, q Query) error {
	switch {
	case len(c.fetched) > 0 || c.done:
		return nil
	case q.ID != "":
		return r.fetchByID(ctx, c, q.ID)
	}
	entries, err := r.client.XRevRangeN(ctx, c.shard.streamKey(), c.entryID, "-", pageLength).Result()
	if err != nil {
		return err
	}
	c.done = len(entries) < pageLength
	for _, entry := range entries {
		if entry.ID == c.entryID { // Ranges include their ends.
			continue
		}
		c.entryID = entry.ID
		if err := c.add(entry.Values["record"]); err != nil {
			return err
		}
	}
	return nil
}

func (r *redisStore) fetchByID(ctx context.Context, c *shardCursor, id string) error {
	ids, err := r.client.SMembers(ctx, c.shard.callIDKey(id)).Result()
	if err != nil {
		return err
	}
	keys := []string{c.shard.recordKey(strings.ToUpper(id))}
	for _, id := range ids {
		keys = append(keys, c.shard.recordKey(id))
	}
	values, err := r.client.MGet(ctx, keys...).Result()
	if err != nil {
		return err
	}
	for _, value := range values {
		if value == nil { // expired, or not a record's ID
			continue
		}
		if err := c.add(value); err != nil {
			return err
		}
	}
	slices.SortFunc(c.fetched, func(a, b *record.Call) int { return b.EndedAt.Compare(a.EndedAt) })
	c.done = true
	return nil
}

func (c *shardCursor) add(value any) error {
	text, _ := value.(string)
	call, err := decode(text)
	if err != nil {
		return fmt.Errorf("something under %s is not a record: %w", c.shard, err)
	}
	c.fetched = append(c.fetched, call)
	return nil
}
