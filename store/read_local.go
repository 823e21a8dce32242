package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"

	"github.com/xrsbc/xrsbc/store/record"
)

// OpenLocal returns a Reader of a data folder. It works whether or not a Store
// has the folder open, creates nothing there, and holds nothing between
// requests. Until a Store has used the folder, its errors match fs.ErrNotExist.
func OpenLocal(dir string) *Reader { return &Reader{localSource{dir}} }

// localSource's cursor is the seq of the record after it.
type localSource struct{ dir string }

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
	if _, err := os.Stat(path); err != nil {
		return err
	}
	db, err := connectReadOnly(path)
	if err != nil {
		return err
	}
	defer db.Close()
	if format, err := readFormat(db, len(migrations)); err != nil {
		return err
	} else if format == 0 {
		return fs.ErrNotExist
	}
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }() // Nothing was written.
	return read(tx)
}

func (l localSource) get(ctx context.Context, id string) (*record.Call, error) {
	var text string
	err := l.view(ctx, func(tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, `SELECT json FROM calls JOIN records USING (seq) WHERE id = ?`, id).Scan(&text)
	})
	if errors.Is(err, sql.ErrNoRows) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	return decode(text)
}

func (l localSource) search(ctx context.Context, q Query) (page Page, err error) {
	before, err := parseSeq(q.Cursor)
	if err != nil {
		return Page{}, err
	}
	err = l.view(ctx, func(tx *sql.Tx) error {
		seqs, err := findLatest(ctx, tx, q.conditions(), before, q.Limit+1)
		if err != nil {
			return err
		}
		if len(seqs) > q.Limit {
			seqs = seqs[:q.Limit]
			page.Next = formatSeq(seqs[q.Limit-1])
		}
		page.Calls, err = fetch(ctx, tx, `SELECT json FROM records WHERE seq IN (SELECT value FROM json_each(?)) ORDER BY seq DESC`, jsonList(seqs))
		return err
	})
	return page, err
}

func (l localSource) end(ctx context.Context) (string, error) {
	var end int64
	err := l.view(ctx, func(tx *sql.Tx) error { return tx.QueryRowContext(ctx, selectEnd).Scan(&end) })
	return formatSeq(end), err
}

// selectEnd gives the seq that the next record will have.
const selectEnd = `SELECT coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'calls'), 0) + 1`

func (l localSource) newer(ctx context.Context, q Query) (page Page, err error) {
	from, err := parseSeq(q.Cursor)
	if err != nil {
		return Page{}, err
	}
	err = l.view(ctx, func(tx *sql.Tx) error {
		var end int64
		if err := tx.QueryRowContext(ctx, selectEnd).Scan(&end); err != nil {
			return err
		}
		end = min(end, from+int64(q.Limit))
		c := q.conditions()
		page.Next = formatSeq(end)
		page.Calls, err = fetch(ctx, tx, `SELECT json FROM calls NOT INDEXED CROSS JOIN records USING (seq)
			WHERE seq >= :from AND seq < :end AND `+c.onRow()+` ORDER BY seq`,
			append(c.args, sql.Named("from", from), sql.Named("end", end))...)
		return err
	})
	if err != nil {
		return Page{}, err
	}
	return page, nil
}

// fetch decodes the records that a query selects.
func fetch(ctx context.Context, tx *sql.Tx, query string, args ...any) ([]*record.Call, error) {
	rows, err := tx.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	return collect(rows, func(c **record.Call) (err error) {
		var text string
		if err = rows.Scan(&text); err == nil {
			*c, err = decode(text)
		}
		return err
	})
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
