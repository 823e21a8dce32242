package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/store/record"
)

// OpenRedis returns a Reader of what any node has published. A search sees what
// the streams hold; Get, and a search for a caller's Call-ID, see the records
// whose time to live has not passed. Redis need not be reachable yet.
func OpenRedis(cfg RedisConfig) (*Reader, error) {
	r, err := openRedis(cfg)
	if err != nil {
		return nil, err
	}
	return &Reader{r}, nil
}

// explain names the server in *err.
func (r *redisStore) explain(err *error) {
	if isDenied(*err) {
		*err = fmt.Errorf("%w; totals and indexes need %s in the Redis user's ACL", *err, totalsPermissions)
	}
	if *err != nil {
		*err = fmt.Errorf("reading Redis at %s: %w", r.name, *err)
	}
}

func (r *redisStore) search(ctx context.Context, q Query) (page Page, err error) {
	before, isPosition := parsePosition(q.Cursor)
	places, err := r.parseCursor(q.Cursor)
	if err != nil && !isPosition {
		return Page{}, err
	}
	defer r.explain(&err)
	if q.CallID != "" && q.Cursor == "" {
		if calls, err := r.byCallID(ctx, q); err != nil || len(calls) > 0 {
			return Page{Calls: calls}, err
		}
	}
	if isPosition {
		page, indexed, err := r.searchIndex(ctx, q, before)
		switch {
		case indexed, err != nil && (!isDenied(err) || q.Cursor != ""):
			return page, err
		case q.Cursor != "":
			return Page{}, errBadCursor
		}
	}
	// Without the index, records come in the order of each stream.
	floors := slices.Repeat([]string{earliestEntry(q.Since).String()}, r.cfg.Shards)
	more, err := r.scan(ctx, places, floors, func(e entry) bool {
		page.keepIf(&q, e)
		return len(page.Calls) < q.Limit
	})
	if more {
		page.Next = formatCursor(places)
	}
	return page, err
}

// byCallID spares a scan if the Call-ID is a caller's and its records fit one page.
func (r *redisStore) byCallID(ctx context.Context, q Query) (calls []*record.Call, err error) {
	s := r.shardOf(q.CallID)
	ids, err := r.client.SRandMemberN(ctx, s.callIDKey(q.CallID), int64(q.Limit)+1).Result()
	if err != nil || len(ids) > q.Limit {
		return nil, err
	}
	for _, id := range ids {
		c, err := r.getFrom(ctx, s, id)
		if err != nil {
			return nil, err
		}
		if c != nil && q.matches(factsOf(c)) {
			calls = append(calls, c)
		}
	}
	slices.SortFunc(calls, func(a, b *record.Call) int { return b.EndedAt.Compare(a.EndedAt) })
	return calls, nil
}

func (r *redisStore) get(ctx context.Context, id string) (*record.Call, error) {
	for n := range r.cfg.Shards {
		if c, err := r.getFrom(ctx, r.shard(n), id); c != nil || err != nil {
			r.explain(&err)
			return c, err
		}
	}
	return nil, ErrNotFound
}

// getFrom returns nil if the shard does not have the record.
func (r *redisStore) getFrom(ctx context.Context, s shard, id string) (*record.Call, error) {
	text, err := r.client.Get(ctx, s.recordKey(id)).Result()
	if errors.Is(err, redis.Nil) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return decode(text)
}

func (r *redisStore) end(ctx context.Context) (_ string, err error) {
	defer r.explain(&err)
	places := make([]entryID, r.cfg.Shards)
	for n := range places {
		last, err := r.client.XRevRangeN(ctx, r.shard(n).streamKey(), "+", "-", 1).Result()
		if err != nil {
			return "", err
		}
		if places[n] = streamStart; len(last) > 0 {
			id, _ := parseEntryID(last[0].ID)
			places[n] = id.next()
		}
	}
	return formatCursor(places), nil
}

func (r *redisStore) newer(ctx context.Context, q Query) (page Page, err error) {
	places, err := r.parseCursor(q.Cursor)
	if err != nil {
		return Page{}, err
	}
	defer r.explain(&err)
	for n := range places {
		messages, err := r.client.XRangeN(ctx, r.shard(n).streamKey(), places[n].String(), "+", r.batchPerShard()).Result()
		if err != nil {
			return Page{}, err
		}
		for _, m := range messages {
			e := readEntry(n, m)
			page.keepIf(&q, e)
			places[n] = e.id.next()
		}
	}
	slices.SortStableFunc(page.Calls, func(a, b *record.Call) int { return a.EndedAt.Compare(b.EndedAt) })
	page.Next = formatCursor(places)
	return page, nil
}
