package store

import (
	"cmp"
	"context"
	_ "embed"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/redis/go-redis/v9"
)

// Each stream has an index, in blocks as the database's is. A block is a sorted set
// for some consecutive entries, and goes when they have all been trimmed. Each member
// is a filter's tag, one of the entry's terms for that filter, a zero byte, and its position.

// blockEntries is how many entries a block takes.
const blockEntries = 1024

//go:embed index.lua
var indexScript string

// everyTag starts the one member that every entry has.
const everyTag = "*"

func (s shard) directoryKey() string    { return string(s) + "index" }
func (s shard) blockKey(b block) string { return string(s) + "index:" + b.first.String() }

type block struct {
	shard                int
	first, last          entryID
	entries              int64
	earliestMS, latestMS int64 // of the calls' ends
}

// A directory lists a shard's blocks, in the order of the stream.
type directory struct {
	blocks []block
	text   string // as it was read
}

// end is the last entry that is indexed, and so also counted.
func (d *directory) end() entryID {
	if len(d.blocks) == 0 {
		return entryID{}
	}
	return d.blocks[len(d.blocks)-1].last
}

func (id entryID) appendTo(data []byte) []byte {
	return binary.AppendVarint(binary.AppendVarint(data, int64(id.ms)), int64(id.n))
}

func (d *decoder) entryID() entryID { return entryID{uint64(d.number()), uint64(d.number())} }

func encodeBlocks(blocks []block) (data []byte) {
	for _, b := range blocks {
		data = b.last.appendTo(b.first.appendTo(data))
		for _, n := range []int64{b.entries, b.earliestMS, b.latestMS} {
			data = binary.AppendVarint(data, n)
		}
	}
	return data
}

// directory returns an empty one for a stream that has no index. One that is damaged is made again.
func (r *redisStore) directory(ctx context.Context, n int) (*directory, error) {
	text, err := r.client.Get(ctx, r.shard(n).directoryKey()).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return nil, err
	}
	dir, d := &directory{text: text}, decoder{rest: []byte(text)}
	for len(d.rest) > 0 {
		dir.blocks = append(dir.blocks, block{n, d.entryID(), d.entryID(), d.number(), d.number(), d.number()})
	}
	if d.failed {
		dir.blocks = nil
	}
	return dir, nil
}

// room is how many entries the next call of index may take.
func (d *directory) room() int64 {
	if len(d.blocks) == 0 {
		return blockEntries
	}
	return blockEntries - d.blocks[len(d.blocks)-1].entries%blockEntries
}

// An indexEntry is an entry of a stream, as far as the index needs it.
type indexEntry struct {
	id     entryID
	record *abstract // nil if the entry is not a record
}

func (r *redisStore) readIndexEntry(m redis.XMessage) indexEntry {
	id, _ := parseEntryID(m.ID)
	text, _ := m.Values["record"].(string)
	if a := r.abstracts.find(text); a != nil {
		return indexEntry{id, a}
	}
	if e := readEntry(0, m); e.facts != nil {
		return indexEntry{id, abstractOf(e.facts.call)}
	}
	return indexEntry{id: id}
}

// index adds the entries that follow a directory's end.
func (r *redisStore) index(ctx context.Context, n int, dir *directory, entries []indexEntry) error {
	s, blocks := r.shard(n), dir.blocks
	if dir.room() == blockEntries {
		blocks = append(blocks, block{first: entries[0].id, earliestMS: math.MaxInt64, latestMS: math.MinInt64})
	}
	b, args := &blocks[len(blocks)-1], []any{dir.text, nil}
	for _, e := range entries {
		b.last, b.entries = e.id, b.entries+1
		if e.record != nil {
			ended := e.record.endedAt.UnixMilli()
			b.earliestMS, b.latestMS = min(b.earliestMS, ended), max(b.latestMS, ended)
			args = e.appendMembers(args)
		}
	}
	keys := []string{s.directoryKey(), s.blockKey(*b)}
	oldest, err := r.client.XRangeN(ctx, s.streamKey(), "-", "+", 1).Result()
	if err != nil {
		return err
	}
	for len(oldest) > 0 && len(blocks) > 1 {
		if start, _ := parseEntryID(oldest[0].ID); blocks[0].last.compare(start) >= 0 {
			break
		}
		keys, blocks = append(keys, s.blockKey(blocks[0])), blocks[1:]
	}
	args[1] = encodeBlocks(blocks)
	return r.client.Eval(ctx, indexScript, keys, args...).Err()
}

func (e indexEntry) appendMembers(members []any) []any {
	position := e.id.appendTo(binary.AppendVarint([]byte{0}, e.record.endedAt.UnixMilli()))
	for d := (decoder{rest: e.record.terms}); len(d.rest) > 0; {
		members = append(members, string(d.text())+string(position))
	}
	return members
}

// eachTerm gives the start of each of a record's members: a tag and a term.
func eachTerm(of *facts, visit func(string)) {
	visit(everyTag)
	for _, f := range filters {
		if f.terms == nil {
			continue
		}
		for _, term := range f.terms(of) {
			if term != "" {
				visit(f.tag + indexTerm(term))
			}
		}
	}
}

// unindexed returns each shard's directory, and the records past its end that may have
// ended since a time. It stops at about maxScan of them, the latest, and says if there are more.
func (r *redisStore) unindexed(ctx context.Context, since time.Time) (dirs []*directory, entries []entry, more bool, err error) {
	floors := make([]string, r.cfg.Shards)
	for n := range floors {
		dir, err := r.directory(ctx, n)
		if err != nil {
			return nil, nil, false, err
		}
		floor := earliestEntry(since)
		if next := dir.end().next(); next.compare(floor) > 0 {
			floor = next
		}
		dirs, floors[n] = append(dirs, dir), floor.String()
	}
	places, _ := r.parseCursor("")
	more, err = r.scan(ctx, places, floors, func(e entry) bool {
		entries = append(entries, e)
		return true
	})
	return dirs, entries, more, err
}

// A position orders records by their ends, across shards. It is also a cursor: just before that record.
type position struct {
	endedMS int64
	shard   int
	id      entryID
}

var latestPosition = position{endedMS: math.MaxInt64}

func (p position) compare(other position) int {
	return cmp.Or(cmp.Compare(p.endedMS, other.endedMS), cmp.Compare(p.shard, other.shard), p.id.compare(other.id))
}

const positionFormat = "%d.%d.%d.%d"

func (p position) String() string {
	return fmt.Sprintf(positionFormat, p.endedMS, p.shard, p.id.ms, p.id.n)
}

func parsePosition(cursor string) (p position, ok bool) {
	if cursor == "" {
		return latestPosition, true
	}
	_, err := fmt.Sscanf(cursor, positionFormat, &p.endedMS, &p.shard, &p.id.ms, &p.id.n)
	return p, err == nil && p.String() == cursor
}
