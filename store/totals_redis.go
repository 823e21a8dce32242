package store

import (
	"cmp"
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"hash/fnv"
	"maps"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// Redis has one set of sheets for all nodes, in the slot of shard 0. Each record
// that they count leaves a mark there, in the same step, so a record may be
// offered any number of times and from anywhere, and still counts once.

var (
	//go:embed totals_read.lua
	readTotalsScript string
	//go:embed totals_write.lua
	writeTotalsScript string
)

// totalsPermissions are what totals and indexes need, besides those for publishing.
const totalsPermissions = "+sismember +zadd +zlexcount +zrangebylex"

func (r *redisStore) totalsKey(name string) string { return string(r.shard(0)) + "totals:" + name }

// versionKey changes with every writing of the sheets.
func (r *redisStore) versionKey() string { return r.totalsKey("version") }

// fillingKey exists while a node has many earlier records still to offer.
func (r *redisStore) fillingKey() string { return r.totalsKey("filling") }

func (r *redisStore) sheetKey(k sheetKey) string {
	return r.totalsKey(fmt.Sprintf("%d:%d:%d:%s", int64(k.period.Seconds()), k.startMS/1000, k.view, k.trunk))
}

// mark returns the set and the member that show a record to be counted. The start of a
// ULID names half a minute, and Redis keeps a small set of integers in 8 bytes for each.
func (r *redisStore) mark(id string) (set string, member int64) {
	hash := fnv.New64a()
	hash.Write([]byte(id))
	return r.totalsKey("counted:" + id[:min(len(id), 7)]), int64(hash.Sum64() >> 1)
}

// totalsState is some of the totals at one moment.
type totalsState struct {
	version string
	counted []bool   // for each ID
	values  []string // for each key; empty if it does not exist
}

func (r *redisStore) readTotals(ctx context.Context, ids, keys []string) (state totalsState, err error) {
	sets, marks := []string{r.versionKey()}, make([]any, len(ids))
	for i, id := range ids {
		set, member := r.mark(id)
		sets, marks[i] = append(sets, set), member
	}
	reply, err := r.client.Eval(ctx, readTotalsScript, append(sets, keys...), marks...).Slice()
	if err != nil || len(reply) != len(sets)+len(keys) {
		return state, cmp.Or(err, errors.New("the totals came back incomplete"))
	}
	state.version, _ = reply[0].(string)
	for _, flag := range reply[1:len(sets)] {
		state.counted = append(state.counted, flag == int64(1))
	}
	for _, value := range reply[len(sets):] {
		text, _ := value.(string)
		state.values = append(state.values, text)
	}
	return state, nil
}

func idsOf[T any](records []T, id func(T) string) (ids []string) {
	for _, r := range records {
		ids = append(ids, id(r))
	}
	return ids
}

// uncounted takes the records whose IDs the state was read with.
func uncounted[T any](s totalsState, records []T) (left []T) {
	for i, r := range records {
		if !s.counted[i] {
			left = append(left, r)
		}
	}
	return left
}

// count adds to the totals those of the records that they lack.
func (r *redisStore) count(ctx context.Context, calls []*abstract) error {
	id := func(a *abstract) string { return a.id }
	calls = distinct(calls, id)
	for len(calls) > 0 && ctx.Err() == nil {
		state, err := r.readTotals(ctx, idsOf(calls, id), nil)
		if err != nil {
			return err
		}
		if calls = uncounted(state, calls); len(calls) == 0 {
			break
		}
		// It fails only if another node has just written, so one of them always gets on.
		if done, err := r.addIfUnchanged(ctx, calls, state.version); done || err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (r *redisStore) addIfUnchanged(ctx context.Context, calls []*abstract, version string) (done bool, err error) {
	sums := newSums()
	for _, c := range calls {
		sums.add(c)
	}
	sheets := sums.finish()
	order := slices.Collect(maps.Keys(sheets))
	state, err := r.readTotals(ctx, nil, r.sheetKeys(order))
	if err != nil || state.version != version {
		return false, err
	}
	keys, args := []string{r.versionKey()}, []any{version, rand.Text(), (keepTotals + 2*day).Milliseconds(), len(calls)}
	for _, c := range calls {
		set, member := r.mark(c.id)
		keys, args = append(keys, set), append(args, member)
	}
	for i, k := range order {
		data, err := k.view.merge([]byte(state.values[i]), sheets[k])
		if err != nil {
			return false, fmt.Errorf("%s: %w", r.sheetKey(k), err)
		}
		lifetime := time.Until(k.start().Add(k.period + k.view.keeps(k.period)))
		keys, args = append(keys, r.sheetKey(k)), append(args, data, max(lifetime.Milliseconds(), 1))
	}
	return r.client.Eval(ctx, writeTotalsScript, keys, args...).Bool()
}

func (r *redisStore) sheetKeys(keys []sheetKey) (names []string) {
	for _, k := range keys {
		names = append(names, r.sheetKey(k))
	}
	return names
}

func (r *redisStore) read(ctx context.Context, keys []sheetKey, within span) (found reading, err error) {
	defer r.explain(&err)
	// An entry is counted before it is indexed, so the sheets that are read next lack none but these.
	_, recent, more, err := r.unindexed(ctx, within.since)
	if err != nil {
		return found, err
	}
	var calls []*record.Call
	for _, e := range recent {
		if within.holds(e.facts.call.EndedAt) {
			calls = append(calls, e.facts.call)
		}
	}
	calls = distinct(calls, recordID)
	state, err := r.readTotals(ctx, idsOf(calls, recordID), append(r.sheetKeys(keys), r.fillingKey()))
	if err != nil {
		return found, err
	}
	for i, k := range keys {
		found.sheets = append(found.sheets, sheet{k, []byte(state.values[i])})
	}
	found.fresh, found.partial = uncounted(state, calls), more || state.values[len(keys)] != ""
	return found, nil
}

func (r *redisStore) endedIn(ctx context.Context, s span, limit int) (calls []*record.Call, err error) {
	defer r.explain(&err)
	_, err = r.lookUp(ctx, &Query{Since: s.since, Until: s.until, Limit: maxBatch}, latestPosition, func(e entry, matches bool) bool {
		if matches {
			calls = append(calls, e.facts.call)
		}
		return len(calls) < limit
	})
	return calls, err
}
