package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"
)

const (
	// maxTerm bounds a term in the index. Each record that it leads to is tested in full.
	maxTerm = 40
	// maxBlocks are asked in one exchange.
	maxBlocks = 64
	// commonRatio is how many times more members than the rarest a filter may have in a
	// block, before it is quicker to test the rarest's records than to fetch those members.
	commonRatio = 16
)

// indexTerm leaves no zero byte in a term, as that ends it.
func indexTerm(term string) string {
	return strings.ReplaceAll(term[:min(len(term), maxTerm)], "\x00", "\x01")
}

// A termRange selects the terms from first to last, or with prefix also those that start with last.
type termRange struct {
	first, last string
	prefix      bool
}

func exactly(term string) termRange { return termRange{first: term, last: term} }

// memberRanges returns the members that each of a query's filters needs one of.
func (q *Query) memberRanges() (ranges []redis.ZRangeBy) {
	for _, f := range filters {
		if f.seek == nil || !q.uses(f) {
			continue
		}
		terms, end := f.seek(q), "\x01"
		if terms.prefix {
			end = "\xff\xff"
		}
		if terms.last != "" {
			ranges = append(ranges, redis.ZRangeBy{Min: "[" + f.tag + indexTerm(terms.first), Max: "(" + f.tag + indexTerm(terms.last) + end})
		}
	}
	if ranges == nil {
		return []redis.ZRangeBy{{Min: "[" + everyTag, Max: "(" + everyTag + "\x01"}}
	}
	return ranges
}

// A candidate may match a query. Its entry has no facts until it is fetched.
type candidate struct {
	position
	entry
}

// lookUp visits the records before a position that may match, the latest end first, until visit
// returns false. It does nothing, and reports false, if the index lacks too many or cannot be used.
func (r *redisStore) lookUp(ctx context.Context, q *Query, before position, visit func(e entry, matches bool) bool) (indexed bool, err error) {
	dirs, recent, more, err := r.unindexed(ctx, q.Since)
	if err != nil || more {
		return false, err
	}
	sinceMS := int64(math.MinInt64)
	if !q.Since.IsZero() {
		sinceMS = q.Since.UnixMilli()
	}
	if !q.Until.IsZero() && q.Until.UnixMilli() <= before.endedMS {
		before = position{endedMS: q.Until.UnixMilli()}
	}
	var found []candidate
	for _, e := range recent {
		if q.matches(e.facts) {
			found = append(found, candidate{e.position(), e})
		}
	}
	blocks := blocksBetween(dirs, sinceMS, before.endedMS)
	for step := 2; ; step = min(2*step, maxBlocks) {
		some := blocks[:min(step, len(blocks))]
		blocks = blocks[len(some):]
		listed, err := r.candidates(ctx, some, q.memberRanges())
		if err != nil {
			return false, err
		}
		found = slices.DeleteFunc(append(found, listed...), func(c candidate) bool { return c.endedMS() < sinceMS || c.compare(before) >= 0 })
		slices.SortFunc(found, func(a, b candidate) int { return b.compare(a.position) })
		// Those that ended after all the calls of the remaining blocks are in their final order.
		ready := slices.IndexFunc(found, func(c candidate) bool { return len(blocks) > 0 && c.endedMS() <= blocks[0].latestMS })
		if ready < 0 {
			ready = len(found)
		}
		if wanted, err := r.visitCandidates(ctx, q, found[:ready], visit); err != nil || !wanted || len(blocks) == 0 {
			return true, err
		}
		found = found[ready:]
	}
}

func (c candidate) endedMS() int64 { return c.position.endedMS }

// blocksBetween returns those with a call that may have ended in a range, the latest first.
func blocksBetween(dirs []*directory, firstMS, lastMS int64) (blocks []block) {
	for _, dir := range dirs {
		blocks = append(blocks, dir.blocks...)
	}
	blocks = slices.DeleteFunc(blocks, func(b block) bool { return b.latestMS < firstMS || b.earliestMS > lastMS })
	slices.SortFunc(blocks, func(a, b block) int { return cmp.Compare(b.latestMS, a.latestMS) })
	return blocks
}

// candidates returns the entries of some blocks that have a member in each range.
func (r *redisStore) candidates(ctx context.Context, blocks []block, ranges []redis.ZRangeBy) (found []candidate, err error) {
	pipe, counts := r.client.Pipeline(), make([][]*redis.IntCmd, len(blocks))
	for i, b := range blocks {
		for _, members := range ranges {
			counts[i] = append(counts[i], pipe.ZLexCount(ctx, r.shard(b.shard).blockKey(b), members.Min, members.Max))
		}
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil, err
	}
	lists := make([][]*redis.StringSliceCmd, len(blocks))
	for i, b := range blocks {
		rarest := slices.MinFunc(counts[i], func(a, b *redis.IntCmd) int { return cmp.Compare(a.Val(), b.Val()) }).Val()
		for j, count := range counts[i] {
			if rarest > 0 && count.Val() <= commonRatio*rarest {
				lists[i] = append(lists[i], pipe.ZRangeByLex(ctx, r.shard(b.shard).blockKey(b), &ranges[j]))
			}
		}
	}
	if _, err := pipe.Exec(ctx); err != nil {
		return nil, err
	}
	for i, b := range blocks {
		for _, text := range inAll(lists[i]) {
			// The block may have grown since the directory was read, by entries that were then found as recent.
			d := decoder{rest: []byte(text)}
			if p := (position{d.number(), b.shard, d.entryID()}); !d.failed && p.id.compare(b.last) <= 0 {
				found = append(found, candidate{position: p})
			}
		}
	}
	return found, nil
}

// inAll returns the encoded positions that every list of members has.
func inAll(lists []*redis.StringSliceCmd) (positions []string) {
	inLists := map[string]int{}
	for n, list := range lists {
		for _, member := range list.Val() {
			if _, p, _ := strings.Cut(member, "\x00"); inLists[p] == n {
				if inLists[p]++; n == len(lists)-1 {
					positions = append(positions, p)
				}
			}
		}
	}
	return positions
}

// visitCandidates fetches a page's worth at a time, and reports whether visit wants more.
func (r *redisStore) visitCandidates(ctx context.Context, q *Query, all []candidate, visit func(entry, bool) bool) (wanted bool, err error) {
	for some := range slices.Chunk(all, min(max(q.Limit+1, 32), maxBatch)) {
		pipe, fetched := r.client.Pipeline(), make([]*redis.XMessageSliceCmd, len(some))
		for i, c := range some {
			if id := c.position.id.String(); c.facts == nil {
				fetched[i] = pipe.XRange(ctx, r.shard(c.position.shard).streamKey(), id, id)
			}
		}
		if _, err := pipe.Exec(ctx); err != nil {
			return false, err
		}
		for i, c := range some {
			if fetched[i] != nil && len(fetched[i].Val()) > 0 { // It may have been trimmed.
				c.entry = readEntry(c.position.shard, fetched[i].Val()[0])
			}
			if c.facts != nil && !visit(c.entry, q.matches(c.facts)) {
				return false, nil
			}
		}
	}
	return true, nil
}

// searchIndex returns a page from before a position.
func (r *redisStore) searchIndex(ctx context.Context, q Query, before position) (page Page, indexed bool, err error) {
	seen := 0
	indexed, err = r.lookUp(ctx, &q, before, func(e entry, matches bool) bool {
		if seen++; seen > maxScan || matches && len(page.Calls) == q.Limit {
			page.Next = before.String()
			return false
		}
		page.keepIf(&q, e)
		before = e.position()
		return true
	})
	return page, indexed, err
}
