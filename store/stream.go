package store

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// maxScan bounds the records that one request reads, because the
	// reader may be a node that is carrying calls.
	maxScan = 10_000
	// scanBatch is how many entries are fetched at a time, over all shards.
	scanBatch = 128
	// clockAllowance is how far Redis's clock may be behind a node's. An entry's
	// ID is the time of publishing, so a scan can stop that far before its range.
	clockAllowance = 5 * time.Minute
)

// entryID is a place in a stream. A cursor lists one for each shard, and lies just before them.
type entryID struct{ ms, n uint64 }

func (id entryID) String() string { return fmt.Sprintf("%d-%d", id.ms, id.n) }

func parseEntryID(text string) (id entryID, ok bool) {
	ms, n, _ := strings.Cut(text, "-")
	var errMS, errN error
	id.ms, errMS = strconv.ParseUint(ms, 10, 64)
	id.n, errN = strconv.ParseUint(n, 10, 64)
	return id, errMS == nil && errN == nil && id != entryID{}
}

// streamStart is the lowest ID that an entry can have.
var streamStart = entryID{n: 1}

// earliestEntry is the lowest ID that the record of a call that ended at a time can have.
func earliestEntry(ended time.Time) entryID {
	return entryID{ms: uint64(max(ended.Add(-clockAllowance).UnixMilli(), 0))}
}

func (id entryID) compare(other entryID) int {
	return cmp.Or(cmp.Compare(id.ms, other.ms), cmp.Compare(id.n, other.n))
}

func (id entryID) next() entryID { return entryID{id.ms, id.n + 1} }

func (r *redisStore) parseCursor(cursor string) ([]entryID, error) {
	if cursor == "" {
		return slices.Repeat([]entryID{{ms: math.MaxInt64}}, r.cfg.Shards), nil
	}
	var places []entryID
	for text := range strings.SplitSeq(cursor, "_") {
		id, ok := parseEntryID(text)
		if !ok {
			return nil, errBadCursor
		}
		places = append(places, id)
	}
	if len(places) != r.cfg.Shards {
		return nil, errBadCursor
	}
	return places, nil
}

func formatCursor(places []entryID) string {
	texts := make([]string, len(places))
	for n, id := range places {
		texts[n] = id.String()
	}
	return strings.Join(texts, "_")
}

// entry is a record in a stream, decoded only as far as filters and totals need.
type entry struct {
	shard int
	id    entryID
	json  string
	facts *facts // nil if the entry is not a record: any client can add to a stream
}

// endedMS orders entries. One that is not a record comes first, so as not to hold up its shard.
func (e entry) endedMS() int64 {
	if e.facts == nil {
		return math.MaxInt64
	}
	return e.facts.endedMS
}

func (e entry) position() position { return position{e.endedMS(), e.shard, e.id} }

func readEntry(shard int, m redis.XMessage) entry {
	id, _ := parseEntryID(m.ID)
	text, _ := m.Values["record"].(string)
	c, err := decodeBrief(text)
	if err != nil {
		return entry{shard: shard, id: id}
	}
	c.ID = cmp.Or(c.ID, m.ID) // so that it is told apart from others when it is counted
	return entry{shard, id, text, factsOf(c)}
}

// keepIf adds the entry's record to the page if it matches.
func (p *Page) keepIf(q *Query, e entry) {
	if e.facts == nil || !q.matches(e.facts) {
		return
	}
	if c, err := decode(e.json); err == nil {
		p.Calls = append(p.Calls, c)
	}
}

// scan visits the records before places and from floors, each time the one whose call
// ended last among the shards' next, and moves places past them. It reports whether
// any are left when visit returns false or maxScan is reached.
func (r *redisStore) scan(ctx context.Context, places []entryID, floors []string, visit func(entry) bool) (more bool, err error) {
	fetched, done := make([][]entry, r.cfg.Shards), make([]bool, r.cfg.Shards)
	for seen, wanted := 0, true; ; seen++ {
		latest := -1
		for n := range fetched {
			if len(fetched[n]) == 0 && !done[n] {
				if fetched[n], err = r.entriesBefore(ctx, n, places[n], floors[n]); err != nil {
					return false, err
				}
				// Even a shard that adds nothing to this page must add no later arrival to the next.
				if done[n], places[n] = len(fetched[n]) == 0, streamStart; !done[n] {
					places[n] = fetched[n][0].id.next()
				}
			}
			if !done[n] && (latest < 0 || fetched[n][0].endedMS() > fetched[latest][0].endedMS()) {
				latest = n
			}
		}
		if latest < 0 || !wanted || seen == maxScan {
			return latest >= 0, nil
		}
		e := fetched[latest][0]
		places[latest], fetched[latest] = e.id, fetched[latest][1:]
		if e.facts != nil {
			wanted = visit(e)
		}
	}
}

func (r *redisStore) entriesBefore(ctx context.Context, n int, place entryID, floor string) ([]entry, error) {
	messages, err := r.client.XRevRangeN(ctx, r.shard(n).streamKey(), "("+place.String(), floor, r.batchPerShard()).Result()
	entries := make([]entry, len(messages))
	for i, m := range messages {
		entries[i] = readEntry(n, m)
	}
	return entries, err
}

func (r *redisStore) batchPerShard() int64 { return int64(scanBatch/r.cfg.Shards + 1) }
