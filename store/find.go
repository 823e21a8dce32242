package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"math"
	"slices"
	"strings"
)

// Each search index starts with a record's block: its seq without the low bits.
// A commit then writes only the last pages of an index, where a plain index of
// numbers or Call-IDs would cost a page somewhere for each record. A search asks
// each block's index, latest first, whether it has a match, and reads the rows
// of those that do. Rare values and common ones are thus both found quickly,
// and already in order.
const blockBits = 9 // as in the schema's indexes

// conditions are a query's filters in SQL. A row must pass one probe of each.
type conditions struct {
	filters [][]probe
	args    []any
}

// probe is a test that an index can answer.
type probe struct{ index, test string }

func (q *Query) conditions() conditions {
	var c conditions
	add := func(index, test string, args ...any) {
		c.filters, c.args = append(c.filters, []probe{{index, test}}), append(c.args, args...)
	}
	addForLegs := func(column, test string, args ...any) {
		var either []probe
		for _, name := range []string{"caller_" + column, "callee_" + column} {
			either = append(either, probe{name, name + test})
		}
		c.filters, c.args = append(c.filters, either), append(c.args, args...)
	}
	if !q.Since.IsZero() || !q.Until.IsZero() {
		since, until := int64(math.MinInt64), int64(math.MaxInt64)
		if !q.Since.IsZero() {
			since = q.Since.UnixMilli()
		}
		if !q.Until.IsZero() {
			until = q.Until.UnixMilli()
		}
		add("end", "ended_ms >= :since AND ended_ms < :until", sql.Named("since", since), sql.Named("until", until))
	}
	if q.CallID != "" {
		addForLegs("call_id", " = :call_id", sql.Named("call_id", q.CallID))
	}
	if number := bareNumber(q.Number); number != "" {
		// No UTF-8 text has the byte 0xff, so this is above all that start with number.
		addForLegs("number", " BETWEEN :number AND :beyond", sql.Named("number", number), sql.Named("beyond", number+"\xff"))
	}
	if q.Trunk != "" {
		addForLegs("trunk", " = :trunk COLLATE NOCASE", sql.Named("trunk", q.Trunk))
	}
	if q.Reason != "" {
		add("reason", "end_reason = :reason", sql.Named("reason", string(q.Reason)))
	}
	if q.Violations {
		add("violations", "caller_violations + callee_violations > 0")
	}
	if q.MinMOS != 0 || q.MaxMOS != 0 {
		add("mos", "mos_lq BETWEEN :min AND :max", sql.Named("min", q.MinMOS), sql.Named("max", cmp.Or(q.MaxMOS, math.MaxFloat64)))
	}
	switch q.Verdict {
	case "":
	case verdictGood:
		add("verdict", "verdict_cause = '' AND mos_lq > 0")
	case verdictBad:
		add("verdict", "verdict_cause > ''")
	default:
		add("verdict", "verdict_cause = :cause", sql.Named("cause", q.Verdict))
	}
	return c
}

// onRow is true of a row of calls that matches.
func (c conditions) onRow() string {
	return c.join(func(p probe) string { return p.test })
}

// onBlock is true of block n if each filter matches some row of it.
func (c conditions) onBlock() string {
	return c.join(func(p probe) string {
		return fmt.Sprintf("(SELECT 1 FROM calls INDEXED BY calls_by_%s WHERE seq >> %d = n AND %s)", p.index, blockBits, p.test)
	})
}

func (c conditions) join(write func(probe) string) string {
	all := []string{"true"}
	for _, filter := range c.filters {
		var either []string
		for _, p := range filter {
			either = append(either, write(p))
		}
		all = append(all, "("+strings.Join(either, " OR ")+")")
	}
	return strings.Join(all, " AND ")
}

// findLatest returns the highest seqs, below before, of the calls that match.
func findLatest(ctx context.Context, tx *sql.Tx, c conditions, before int64, limit int) ([]int64, error) {
	// The blocks come in order, and CROSS JOIN makes them the outer loop. With
	// ORDER BY, SQLite would visit every block before it gave the first row.
	rows, err := tx.QueryContext(ctx, fmt.Sprintf(`
		WITH RECURSIVE blocks (n) AS (
			SELECT max(seq) >> %[1]d FROM calls WHERE seq < :before
			UNION ALL SELECT n - 1 FROM blocks WHERE n > (SELECT min(seq) >> %[1]d FROM calls))
		SELECT seq FROM blocks CROSS JOIN calls NOT INDEXED
		WHERE %[2]s AND seq >= n << %[1]d AND seq < min((n + 1) << %[1]d, :before) AND %[3]s`,
		blockBits, c.onBlock(), c.onRow()), append(c.args, sql.Named("before", before))...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var seqs []int64
	for rows.Next() {
		var seq int64
		if err := rows.Scan(&seq); err != nil {
			return nil, err
		}
		if len(seqs) >= limit && seq>>blockBits != seqs[len(seqs)-1]>>blockBits {
			break // The last block is complete, so its order does not matter.
		}
		seqs = append(seqs, seq)
	}
	slices.Sort(seqs)
	slices.Reverse(seqs)
	return seqs[:min(limit, len(seqs))], rows.Err()
}
