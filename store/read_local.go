package store

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/xrsbc/xrsbc/store/record"
)

// ReadLocal returns records from a data folder, whether or not a Store has it
// open, and creates nothing there. If no Store has ever used the folder, the
// error matches fs.ErrNotExist. An ID may be the Call-ID of either leg.
func ReadLocal(ctx context.Context, dir string, q Query) ([]*record.Call, error) {
	calls, err := readLocal(ctx, filepath.Join(dir, databaseName), q)
	if err != nil {
		return nil, fmt.Errorf("data folder %s: %w", dir, err)
	}
	return calls, nil
}

func readLocal(ctx context.Context, path string, q Query) ([]*record.Call, error) {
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

	where := ""
	if q.ID != "" {
		where = `WHERE id = upper(?2) OR call_id = ?2 OR callee_call_id = ?2`
	}
	rows, err := db.QueryContext(ctx, `SELECT json FROM calls JOIN records USING (seq) `+where+
		` ORDER BY ended_ms DESC, id DESC LIMIT ?1`, q.limit(), q.ID)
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
