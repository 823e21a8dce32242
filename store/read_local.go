package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/xrsbc/xrsbc/store/record"
)

// OpenLocal returns a Reader of a data folder. It works whether or not a Store
// has the folder open, creates nothing there, and holds nothing between
// requests. Until a Store has used the folder, its errors match fs.ErrNotExist.
func OpenLocal(dir string) *Reader { return &Reader{localSource{dir: dir}} }

// Reader returns a Reader of the Store's own folder. If it meets damage, the Store learns of it.
func (s *Store) Reader() *Reader { return &Reader{localSource{s.db.dir, s.db}} }

// localSource's cursor is the seq of the record after it or, from a search, that record's place.
type localSource struct {
	dir   string
	owner *database // nil unless this process is the writer
}

func (localSource) close() error { return nil }

// view shows read one state of the database. It connects afresh, so that a slow
// consumer holds up no writer's checkpoint.
func (l localSource) view(ctx context.Context, read func(*sql.Tx) error) (err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("data folder %s: %w", l.dir, err)
		}
	}()
	path := filepath.Join(l.dir, databaseName)
	file, err := os.Stat(path)
	if err != nil {
		return err
	}
	defer func() {
		if l.owner == nil {
			err = adviseOnDamage(err)
		} else if isDamage(err) {
			l.owner.reportDamage(file, err)
		}
	}()
	db, err := connectReadOnly(path)
	if err != nil {
		return err
	}
	defer db.Close()
	format, err := readFormat(db, len(migrations))
	if err != nil {
		return err
	} else if format == 0 {
		return fs.ErrNotExist
	}
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // Nothing was written.
	// An earlier release may still be running on the folder, so tables stand in for those that it lacks.
	for _, t := range laterTables {
		if format >= t.format {
			continue
		}
		if _, err := tx.ExecContext(ctx, "CREATE TEMP TABLE "+t.definition); err != nil {
			return err
		}
	}
	return read(tx)
}

// stored is a record as the database has it.
type stored struct {
	seq, endedMS     int64
	id, callID, json string
	delivery         delivery
}

// readStored returns the records that pass test, which may also order and limit them.
func readStored(ctx context.Context, db querier, test string, args ...any) (found []stored, err error) {
	var s stored
	err = eachRow(ctx, db, []any{&s.seq, &s.endedMS, &s.id, &s.callID, &s.json, &s.delivery}, func() { found = append(found, s) },
		`SELECT seq, ended_ms, id, caller_call_id, json, delivery FROM calls CROSS JOIN records USING (seq) WHERE `+test, args...)
	return found, err
}

func decodeAll(found []stored) (calls []*record.Call, err error) {
	for _, s := range found {
		c, err := decode(s.json)
		if err != nil {
			return nil, err
		}
		calls = append(calls, c)
	}
	return calls, nil
}

// oldestFrom returns the first batch of matching records from a seq onwards, and the seq to go on from.
func (l localSource) oldestFrom(ctx context.Context, q Query, from int64) (found []stored, next int64, err error) {
	c := q.conditions()
	err = l.view(ctx, func(tx *sql.Tx) (err error) {
		// The + keeps SQLite from a filter's index, which it would have to read whole.
		found, err = readStored(ctx, tx, `seq >= :from AND +(`+c.onRow()+`) ORDER BY seq LIMIT :limit`,
			append(c.args, sql.Named("from", from), sql.Named("limit", maxBatch))...)
		if err != nil {
			return err
		}
		return tx.QueryRowContext(ctx, `SELECT coalesce(max(seq), 0) + 1 FROM sqlite_sequence WHERE name = 'calls'`).Scan(&next)
	})
	if len(found) == maxBatch {
		next = found[maxBatch-1].seq + 1
	}
	return found, next, err
}

func (l localSource) get(ctx context.Context, id string) (*record.Call, error) {
	var found []stored
	err := l.view(ctx, func(tx *sql.Tx) (err error) {
		found, err = readStored(ctx, tx, `id = ?`, id)
		return err
	})
	if len(found) == 0 {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return decode(found[0].json)
}

func (l localSource) search(ctx context.Context, q Query) (page Page, err error) {
	before, below, err := parsePlace(q.Cursor)
	if err != nil {
		return Page{}, err
	}
	err = l.view(ctx, func(tx *sql.Tx) error {
		places, err := findLatest(ctx, tx, q.conditions(), before, below, q.Limit+1)
		if err != nil {
			return err
		}
		if len(places) > q.Limit {
			places = places[:q.Limit]
			page.Next = places[q.Limit-1].String()
		}
		var seqs []int64
		for _, p := range places {
			seqs = append(seqs, p.seq)
		}
		found, err := readStored(ctx, tx, `seq IN (SELECT value FROM json_each(?))`, jsonList(seqs))
		slices.SortFunc(found, func(a, b stored) int { return latestFirst(place{a.endedMS, a.seq}, place{b.endedMS, b.seq}) })
		if err == nil {
			page.Calls, err = decodeAll(found)
		}
		return err
	})
	return page, err
}

func (l localSource) end(ctx context.Context) (string, error) {
	_, next, err := l.oldestFrom(ctx, Query{}, math.MaxInt64)
	return formatSeq(next), err
}

func (l localSource) newer(ctx context.Context, q Query) (Page, error) {
	from, err := parseSeq(q.Cursor)
	if err != nil {
		return Page{}, err
	}
	found, next, err := l.oldestFrom(ctx, q, from)
	if err != nil {
		return Page{}, err
	}
	calls, err := decodeAll(found)
	return Page{Calls: calls, Next: formatSeq(next)}, err
}

func formatSeq(seq int64) string { return strconv.FormatInt(seq, 10) }

func parseSeq(cursor string) (int64, error) {
	if cursor == "" {
		return math.MaxInt64, nil
	}
	seq, err := strconv.ParseInt(cursor, 10, 64)
	if err != nil || seq < 1 {
		return 0, errBadCursor
	}
	return seq, nil
}

const placeFormat = "%d.%d"

func (p place) String() string { return fmt.Sprintf(placeFormat, p.endedMS, p.seq) }

// parsePlace reads either kind of cursor. The bound that it does not give leaves out nothing.
func parsePlace(cursor string) (before place, below int64, err error) {
	if _, err := fmt.Sscanf(cursor, placeFormat, &before.endedMS, &before.seq); err == nil && before.String() == cursor {
		return before, math.MaxInt64, nil
	}
	below, err = parseSeq(cursor)
	return place{math.MaxInt64, math.MaxInt64}, below, err
}
