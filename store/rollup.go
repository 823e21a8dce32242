package store

import (
	"context"
	"database/sql"
	"time"
)

// rollupBatch bounds how long a commit can wait behind the adding up of records.
const rollupBatch = 1024

const totalsColumns = `period_ms, start_ms, kind, name, calls, answered, scored, bad, violating, violations, duration_ms, mos_sum, mos_min`

// totalsKey names a row of the totals table.
type totalsKey struct {
	periodMS, startMS int64
	group
}

// totalsRow points to the values of totalsColumns.
func totalsRow(k *totalsKey, t *Totals) []any {
	return []any{&k.periodMS, &k.startMS, (*int64)(&k.kind), &k.name,
		&t.Calls, &t.Answered, &t.Scored, &t.Bad, &t.Violating, &t.Violations, &t.DurationMS, &t.mosSum, &t.mosMin}
}

// rollUp adds new records to the totals table. Doing so now and then, rather
// than with each commit, lets thousands of records share a few rows' writes.
func (db *database) rollUp(ctx context.Context) error {
	for n := rollupBatch; n == rollupBatch && ctx.Err() == nil; {
		err := db.write(func(tx *sql.Tx) error {
			var last int64
			sums := totalsByKey{}
			n = 0
			err := eachUnsummed(context.WithoutCancel(ctx), tx, rollupBatch, func(seq int64, f *facts) {
				n, last = n+1, seq
				sums.add(f)
			})
			if err != nil || n == 0 {
				return err
			}
			return addTotals(tx, sums, last)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

type totalsByKey map[totalsKey]Totals

func (sums totalsByKey) add(f *facts) {
	f.groups(func(g group, t Totals) {
		for _, period := range periods {
			ms := period.Milliseconds()
			key := totalsKey{ms, f.endedMS - f.endedMS%ms, g}
			sums[key] = sums[key].plus(t)
		}
	})
}

func addTotals(tx *sql.Tx, sums totalsByKey, last int64) error {
	add, err := tx.Prepare(`INSERT INTO totals (` + totalsColumns + `)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET
		calls = calls + excluded.calls, answered = answered + excluded.answered, scored = scored + excluded.scored,
		bad = bad + excluded.bad, violating = violating + excluded.violating, violations = violations + excluded.violations,
		duration_ms = duration_ms + excluded.duration_ms, mos_sum = mos_sum + excluded.mos_sum,
		mos_min = iif(scored = 0 OR excluded.scored > 0 AND excluded.mos_min < mos_min, excluded.mos_min, mos_min)`)
	if err != nil {
		return err
	}
	defer add.Close()
	for k, t := range sums {
		if _, err := add.Exec(totalsRow(&k, &t)...); err != nil {
			return err
		}
	}
	_, err = tx.Exec(`UPDATE summed SET seq = ?`, last)
	return err
}

// eachUnsummed visits the calls that totals does not hold yet; a negative limit is none.
func eachUnsummed(ctx context.Context, tx *sql.Tx, limit int, visit func(seq int64, f *facts)) error {
	var seq int64
	var f facts
	into := []any{&seq, &f.endedMS, &f.durationMS, &f.mos, &f.cause, &f.blamed,
		&f.caller.trunk, &f.caller.violations, &f.callee.trunk, &f.callee.violations}
	return eachRow(ctx, tx, into, func() { visit(seq, &f) }, `SELECT seq, ended_ms, duration_ms, mos_lq, verdict_cause, verdict_leg,
			caller_trunk, caller_violations, callee_trunk, callee_violations
		FROM calls WHERE seq > (SELECT seq FROM summed) ORDER BY seq LIMIT ?`, limit)
}

// pruneTotals removes the periods that ended before cutoff, or that no summary will use.
func (db *database) pruneTotals(now, cutoff time.Time) error {
	return db.write(func(tx *sql.Tx) error {
		for _, period := range periods {
			before := cutoff.Add(-period).UnixMilli()
			if period < day {
				before = max(before, now.Add(-keptPeriods*period).UnixMilli())
			}
			if _, err := tx.Exec(`DELETE FROM totals WHERE period_ms = ? AND start_ms < ?`, period.Milliseconds(), before); err != nil {
				return err
			}
		}
		return nil
	})
}

func (l localSource) sum(ctx context.Context, s *Summary) error {
	return l.view(ctx, func(tx *sql.Tx) error {
		var k totalsKey
		var t Totals
		err := eachRow(ctx, tx, totalsRow(&k, &t), func() { s.add(k.startMS, k.group, t) },
			`SELECT `+totalsColumns+` FROM totals WHERE period_ms = ? AND start_ms >= ? AND start_ms < ?`,
			s.Period.Milliseconds(), s.Since.UnixMilli(), s.Until.UnixMilli())
		if err != nil {
			return err
		}
		return eachUnsummed(ctx, tx, -1, func(_ int64, f *facts) { s.addCall(f) })
	})
}
