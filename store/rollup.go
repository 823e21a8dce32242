package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// rollupBatch is how many records share one writing of the sheets.
const rollupBatch = 2048

// rollUp adds new records to the sheets.
func (db *database) rollUp(ctx context.Context) error {
	defer db.abstracts.age()
	for n := rollupBatch; n == rollupBatch && ctx.Err() == nil; {
		var from, last int64
		if err := db.queryRow(`SELECT seq FROM summed`, &from); err != nil {
			return err
		}
		sums := newSums()
		var err error
		n, last, err = db.eachStored(from, math.MaxInt64, func(s stored) {
			if a := db.abstracts.find(s.json); a != nil {
				sums.add(a)
			} else if c := db.brief(s); c != nil {
				sums.add(abstractOf(c))
			}
		})
		if err != nil || n == 0 {
			return err
		}
		err = db.write(func(tx *sql.Tx) error {
			return addSheets(tx, sums, `UPDATE summed SET seq = ? WHERE seq = ?`, last, from)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// fillIn gives a batch of the records from before format 5 their addresses and their place in reports.
func (db *database) fillIn() (more bool, err error) {
	var done, summed, last int64
	if err := db.queryRow(`SELECT done, summed, last FROM unfilled`, &done, &summed, &last); err != nil || done >= last {
		return false, err
	}
	sums, addresses := newSums(), [][2]any{}
	n, reached, err := db.eachStored(done, last, func(s stored) {
		c := db.brief(s)
		if c == nil {
			return
		}
		if s.seq <= summed { // rollUp has the rest, and the totals table has these for a Summary.
			eachShare(c, func(of series, key string, t *tally) { sums.shortest(of, c.EndedAt).of(key).add(t) })
		}
		for _, address := range addressesOf(c) {
			addresses = append(addresses, [2]any{s.seq, address})
		}
	})
	if err != nil {
		return false, err
	}
	if n < rollupBatch {
		reached = last
	}
	return reached < last, db.write(func(tx *sql.Tx) error {
		_, err := tx.Exec(`INSERT OR IGNORE INTO addresses SELECT seq, value ->> 1 FROM json_each(?) CROSS JOIN calls
			WHERE seq = value ->> 0`, jsonList(addresses))
		if err != nil {
			return err
		}
		return addSheets(tx, sums, `UPDATE unfilled SET done = ? WHERE done = ? AND last = ?`, reached, done, last)
	})
}

// queryRow reads one row, in the latest format.
func (db *database) queryRow(query string, into ...any) error {
	return db.use(func() error {
		if err := db.upgrade(); err != nil {
			return err
		}
		return db.QueryRow(query).Scan(into...)
	})
}

// eachStored visits up to rollupBatch records, after one seq and up to another. It
// reads few at a time and visits them apart, so that no commit waits for long.
func (db *database) eachStored(after, upTo int64, visit func(stored)) (n int, last int64, err error) {
	for last = after; n < rollupBatch; {
		var found []stored
		err := db.use(func() (err error) {
			found, err = readStored(context.Background(), db, `seq > ? AND seq <= ? ORDER BY seq LIMIT ?`, last, upTo, maxBatch)
			return err
		})
		if err != nil {
			return 0, 0, err
		}
		for _, s := range found {
			visit(s)
			n, last = n+1, s.seq
		}
		if len(found) < maxBatch {
			break
		}
	}
	return n, last, nil
}

// brief returns nil, and logs why, if a record cannot be decoded.
func (db *database) brief(s stored) *record.Call {
	c, err := decodeBrief(s.json)
	if err != nil {
		db.log.Error("a record is left out of the totals because it cannot be read", "id", s.id, "error", err)
		return nil
	}
	return c
}

const readSheet = `SELECT data FROM sheets WHERE period_ms = ? AND view = ? AND start_ms = ? AND trunk = ?`

func (k sheetKey) columns() []any { return []any{k.period.Milliseconds(), k.view, k.startMS, k.trunk} }

// addSheets adds sums if a statement, which notes that, changes a row. It changes
// none if the file that the sums came from has since been replaced.
func addSheets(tx *sql.Tx, sums *sums, note string, args ...any) error {
	result, err := tx.Exec(note, args...)
	if err != nil {
		return err
	}
	if n, _ := result.RowsAffected(); n == 0 { // This driver's results have no errors.
		return nil
	}
	read, err := tx.Prepare(readSheet) // Statements close with their transaction.
	if err != nil {
		return err
	}
	write, err := tx.Prepare(`INSERT INTO sheets VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET data = excluded.data`)
	if err != nil {
		return err
	}
	for k, rows := range sums.finish() {
		var data []byte
		if err := read.QueryRow(k.columns()...).Scan(&data); err != nil && !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		if data, err = k.view.merge(data, rows); err != nil {
			return err
		}
		if _, err := write.Exec(append(k.columns(), data)...); err != nil {
			return err
		}
	}
	return nil
}

// pruneTotals removes the periods that have had their time. Those that last
// for keepTotals also last as long as their records may.
func (db *database) pruneTotals(now time.Time, maxAge time.Duration) error {
	before := func(v view, period time.Duration) int64 {
		keep := v.keeps(period)
		if keep == keepTotals {
			keep = max(keep, maxAge)
		}
		return now.Add(-keep).Add(-period).UnixMilli()
	}
	var limits [][3]int64
	for _, period := range periods {
		for v := range addressView + 1 {
			limits = append(limits, [3]int64{period.Milliseconds(), int64(v), before(v, period)})
		}
	}
	return db.write(func(tx *sql.Tx) error {
		_, err := tx.Exec(`
			DELETE FROM sheets WHERE rowid IN (SELECT sheets.rowid FROM json_each(:limits) CROSS JOIN sheets
				WHERE period_ms = value ->> 0 AND view = value ->> 1 AND start_ms < value ->> 2);
			DELETE FROM totals WHERE (period_ms, start_ms, kind, name) IN (SELECT period_ms, start_ms, kind, name
				FROM json_each(:limits) CROSS JOIN totals WHERE value ->> 1 = :summary AND period_ms = value ->> 0 AND start_ms < value ->> 2)`,
			sql.Named("limits", jsonList(limits)), sql.Named("summary", summaryView))
		return err
	})
}

func (l localSource) read(ctx context.Context, keys []sheetKey, within span) (r reading, err error) {
	err = l.view(ctx, func(tx *sql.Tx) error {
		read, err := tx.PrepareContext(ctx, readSheet)
		if err != nil {
			return err
		}
		for _, k := range keys {
			s := sheet{sheetKey: k}
			if err := read.QueryRow(k.columns()...).Scan(&s.data); err == nil {
				r.sheets = append(r.sheets, s)
			} else if !errors.Is(err, sql.ErrNoRows) {
				return err
			}
		}
		lacking := []string{`seq > (SELECT seq FROM summed)`}
		if keys[0].view != summaryView {
			lacking = append(lacking, `seq > (SELECT done FROM unfilled) AND seq <= (SELECT summed FROM unfilled)`)
		} else if err := r.addEarlierTotals(ctx, tx, keys[0].period, within); err != nil {
			return err
		}
		for _, test := range lacking {
			found, err := readBriefs(ctx, tx, test+` AND +ended_ms >= ? AND +ended_ms < ? ORDER BY seq DESC LIMIT ?`,
				within.since.UnixMilli(), within.until.UnixMilli(), maxScan+1-len(r.fresh))
			if err != nil {
				return err
			}
			r.fresh = append(r.fresh, found...)
		}
		r.fresh, r.partial = r.fresh[:min(len(r.fresh), maxScan)], len(r.fresh) > maxScan
		return nil
	})
	return r, err
}

// addEarlierTotals adds the table in which formats before 5 kept a Summary's totals,
// some of whose records may be gone. Nothing is added to it now.
func (r *reading) addEarlierTotals(ctx context.Context, tx *sql.Tx, period time.Duration, within span) error {
	var startMS, kind int64
	var name string
	var t Totals
	into := []any{&startMS, &kind, &name, &t.Calls, &t.Answered, &t.Scored, &t.Bad, &t.Violating, &t.Violations, &t.DurationMS, &t.mosSum, &t.mosMin}
	return eachRow(ctx, tx, into, func() {
		key := [...]string{allKey, trunkKey, bandKey}[min(max(kind, 0), 2)] + name
		data := appendText(appendText([]byte{sheetFormat}, key), t.tally().appendTo(nil))
		r.sheets = append(r.sheets, sheet{sheetKey{series{view: summaryView}, period, startMS}, data})
	}, `SELECT start_ms, kind, name, calls, answered, scored, bad, violating, violations, duration_ms, mos_sum, mos_min
		FROM totals WHERE period_ms = ? AND start_ms >= ? AND start_ms < ?`, period.Milliseconds(), within.since.UnixMilli(), within.until.UnixMilli())
}

func (l localSource) endedIn(ctx context.Context, s span, limit int) (calls []*record.Call, err error) {
	err = l.view(ctx, func(tx *sql.Tx) (err error) {
		calls, err = readBriefs(ctx, tx, fmt.Sprintf(`seq IN (%s AND ended_ms >= ? LIMIT ?)`, expired), s.until.UnixMilli(), s.since.UnixMilli(), limit)
		return err
	})
	return calls, err
}

// readBriefs leaves out a record that cannot be decoded, as the sheets do.
func readBriefs(ctx context.Context, tx *sql.Tx, test string, args ...any) (calls []*record.Call, err error) {
	var text string
	err = eachRow(ctx, tx, []any{&text}, func() {
		if c, err := decodeBrief(text); err == nil {
			calls = append(calls, c)
		}
	}, `SELECT json FROM calls CROSS JOIN records USING (seq) WHERE `+test, args...)
	return calls, err
}
