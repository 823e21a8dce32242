package store

import (
	"context"
	"fmt"
	"math"
	"os"
	"path/filepath"

	"github.com/xrsbc/xrsbc/store/record"
)

// ReadLocal reads a data folder, whether or not a Store has it open, and
// creates nothing there. If no Store has ever used the folder, the error
// matches fs.ErrNotExist. A query's ID may be the Call-ID of either leg.
func ReadLocal(ctx context.Context, dir string, q Query) Records {
	return func(yield func(*record.Call, error) bool) {
		for last := (stored{endedMS: math.MaxInt64}); ; {
			page, err := readPage(ctx, filepath.Join(dir, databaseName), q, last)
			if err != nil {
				yield(nil, fmt.Errorf("data folder %s: %w", dir, err))
				return
			}
			for _, last = range page {
				if !yield(last.call, nil) {
					return
				}
			}
			if len(page) < pageLength {
				return
			}
		}
	}
}

// stored is a record and its place in the order of reading.
type stored struct {
	endedMS, seq int64
	call         *record.Call
}

// readPage connects afresh, so that a slow consumer holds up no writer's checkpoint.
func readPage(ctx context.Context, path string, q Query, after stored) ([]stored, error) {
	if _, err := os.Stat(path); err != nil {
		return nil, err
	}
	db, err := connectReadOnly(path)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	if format, err := readFormat(db, len(migrations)); err != nil || format == 0 {
		return nil, err
	}
	query, args := q.sql(after)
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	return collect(rows, func(s *stored) (err error) {
		var text string
		if err = rows.Scan(&s.endedMS, &s.seq, &text); err == nil {
			s.call, err = decode(text)
		}
		return err
	})
}

func (q Query) sql(after stored) (query string, args []any) {
	query = `SELECT ended_ms, seq, json FROM calls JOIN records USING (seq) WHERE (ended_ms, seq) < (?, ?)`
	args = []any{after.endedMS, after.seq}
	if q.ID != "" {
		query += ` AND seq IN (SELECT seq FROM calls WHERE id = upper(?) OR call_id = ? OR callee_call_id = ?)`
		args = append(args, q.ID, q.ID, q.ID)
	}
	return query + ` ORDER BY ended_ms DESC, seq DESC LIMIT ?`, append(args, pageLength)
}
