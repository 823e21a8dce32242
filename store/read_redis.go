package store

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/store/record"
)

// ReadRedis returns records that any node has published. A list comes from the
// streams; a look-up by ID works for as long as the record's time to live.
func ReadRedis(ctx context.Context, cfg RedisConfig, q Query) ([]*record.Call, error) {
	r, err := openRedis(cfg)
	if err != nil {
		return nil, err
	}
	defer r.client.Close()

	fetch := r.fetchLatest
	if q.ID != "" {
		fetch = r.fetchByID
	}
	var calls []*record.Call
	for n := range r.shards {
		texts, err := fetch(ctx, r.shard(n), q)
		if err != nil {
			return nil, fmt.Errorf("reading Redis at %s: %w", r.name, err)
		}
		for _, text := range texts {
			c, err := decode(text)
			if err != nil {
				return nil, fmt.Errorf("reading Redis at %s: something under %s is not a record: %w", r.name, r.shard(n), err)
			}
			calls = append(calls, c)
		}
		calls = newest(calls, q.limit())
	}
	return calls, nil
}

func (r *redisStore) fetchLatest(ctx context.Context, s shard, q Query) ([]string, error) {
	entries, err := r.client.XRevRangeN(ctx, s.streamKey(), "+", "-", int64(q.limit())).Result()
	texts := make([]string, len(entries))
	for i, entry := range entries {
		texts[i], _ = entry.Values["record"].(string)
	}
	return texts, err
}

func (r *redisStore) fetchByID(ctx context.Context, s shard, q Query) ([]string, error) {
	ids, err := r.client.SMembers(ctx, s.callIDKey(q.ID)).Result()
	if err != nil {
		return nil, err
	}
	slices.Sort(ids) // by time
	keys := []string{s.recordKey(strings.ToUpper(q.ID))}
	for _, id := range ids[max(len(ids)-q.limit(), 0):] {
		keys = append(keys, s.recordKey(id))
	}
	values, err := r.client.MGet(ctx, keys...).Result()
	var texts []string
	for _, value := range values {
		if text, found := value.(string); found {
			texts = append(texts, text)
		}
	}
	return texts, err
}
