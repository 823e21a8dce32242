package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
)

// Each search index starts with a record's block: its seq without the low bits.
// A commit then writes only the last pages of an index, where a plain index of
// numbers or Call-IDs would cost a page somewhere for each record. A search asks
// each block's index, latest first, whether it has a match, and reads the rows
// of those that do. Rare values and common ones are thus both found quickly,
// and nearly in order.
const blockBits = 9 // as in the schema's indexes

// A condition is a filter in SQL. In its test, ? stands for the value. With LEG
// in its index and test, it holds if it does for the caller or for the callee.
type condition struct {
	index, test string // the index is calls_by_ and this
	value       any
	// ranges, unless empty, lists as SQL rows the pairs of bounds to seek in an
	// index that is named after its column. The test then need not be one that an index can answer.
	ranges string
	// others, unless empty, names a table with more values for each call, in which LEG is "other".
	others string
	// table, unless empty, is tested in place of calls. It has rows for each call.
	table string
}

func where(index, test string, value any) condition {
	return condition{index: index, test: test, value: value}
}

// conditions are a query's filters, one for each index that it uses.
type conditions struct {
	all  []condition
	args []any
}

func (q *Query) conditions() (cs conditions) {
	for _, f := range filters {
		if !q.uses(f) {
			continue
		}
		c := f.where(q)
		c.test = strings.ReplaceAll(c.test, "?", ":"+f.Name)
		cs.args = append(cs.args, sql.Named(f.Name, c.value))
		// Two bounds on one index are one range, which far fewer blocks have than either bound.
		if i := slices.IndexFunc(cs.all, func(other condition) bool { return other.index == c.index }); i >= 0 {
			cs.all[i].test += " AND " + c.test
		} else {
			cs.all = append(cs.all, c)
		}
	}
	return cs
}

// onRow is true of a row of calls that matches.
func (cs conditions) onRow() string {
	return cs.join(func(c condition, table string) string {
		if table == "calls" {
			return c.test
		}
		return fmt.Sprintf("EXISTS (SELECT 1 FROM %s WHERE seq = calls.seq AND %s)", table, c.test)
	})
}

// onBlock is true of block n if each condition matches some row of it.
func (cs conditions) onBlock() string {
	return cs.join(func(c condition, table string) string {
		from := table + " INDEXED BY calls_by_" + c.index
		if c.ranges != "" {
			from = fmt.Sprintf("(VALUES %s) CROSS JOIN %s ON %s BETWEEN column1 AND column2", c.ranges, from, c.index)
		}
		return fmt.Sprintf("(SELECT 1 FROM %s WHERE seq >> %d = n AND %s)", from, blockBits, c.test)
	})
}

func (cs conditions) join(write func(c condition, table string) string) string {
	all := []string{"true"}
	for _, c := range cs.all {
		text := write(c, cmp.Or(c.table, "calls"))
		if strings.HasPrefix(c.index, "LEG") {
			text = strings.ReplaceAll(text, "LEG", "caller") + " OR " + strings.ReplaceAll(text, "LEG", "callee")
		}
		if c.others != "" {
			text += " OR " + strings.ReplaceAll(write(c, c.others), "LEG", "other")
		}
		all = append(all, "("+text+")")
	}
	return strings.Join(all, " AND ")
}

// A place orders the records of a folder by their ends.
type place struct{ endedMS, seq int64 }

func latestFirst(a, b place) int {
	return cmp.Or(cmp.Compare(b.endedMS, a.endedMS), cmp.Compare(b.seq, a.seq))
}

// findLatest returns the calls that match and ended last, of those before a place and below a seq.
func findLatest(ctx context.Context, tx *sql.Tx, c conditions, before place, below int64, limit int) ([]place, error) {
	blocks, latestMS, err := blocksByEnd(ctx, tx, before.endedMS)
	if err != nil {
		return nil, err
	}
	// The blocks come in order, and CROSS JOIN makes them the outer loop. With
	// ORDER BY, SQLite would visit every block before it gave the first row.
	rows, err := tx.QueryContext(ctx, fmt.Sprintf(`
		SELECT ended_ms, seq FROM (SELECT value AS n FROM json_each(:blocks)) CROSS JOIN calls NOT INDEXED
		WHERE %[2]s AND seq >= n << %[1]d AND seq < min((n + 1) << %[1]d, :below) AND (ended_ms, seq) < (:ended, :seq) AND %[3]s`,
		blockBits, c.onBlock(), c.onRow()),
		append(c.args, sql.Named("blocks", jsonList(blocks)), sql.Named("below", below), sql.Named("ended", before.endedMS), sql.Named("seq", before.seq))...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var found []place
	for rows.Next() {
		var p place
		if err := rows.Scan(&p.endedMS, &p.seq); err != nil {
			return nil, err
		}
		if len(found) == limit && found[limit-1].endedMS > latestMS[p.seq>>blockBits] {
			break // No call of this block or a further one ended as late.
		}
		if i, _ := slices.BinarySearchFunc(found, p, latestFirst); i < limit {
			found = slices.Insert(found[:min(len(found), limit-1)], i, p)
		}
	}
	return found, rows.Err()
}

// blocksByEnd orders the blocks by the latest end that each has, up to a time.
func blocksByEnd(ctx context.Context, tx *sql.Tx, upToMS int64) (blocks []int64, latestMS map[int64]int64, err error) {
	var n int64
	var latest *int64
	latestMS = map[int64]int64{}
	err = eachRow(ctx, tx, []any{&n, &latest}, func() {
		if latest != nil {
			blocks, latestMS[n] = append(blocks, n), *latest
		}
	}, fmt.Sprintf(`WITH RECURSIVE blocks (n) AS (
			SELECT coalesce(max(seq), 0) >> %[1]d FROM calls
			UNION ALL SELECT n - 1 FROM blocks WHERE n > (SELECT min(seq) >> %[1]d FROM calls))
		SELECT n, (SELECT ended_ms FROM calls INDEXED BY calls_by_end WHERE seq >> %[1]d = n AND ended_ms <= ? ORDER BY ended_ms DESC LIMIT 1)
		FROM blocks`, blockBits), upToMS)
	slices.SortStableFunc(blocks, func(a, b int64) int { return cmp.Compare(latestMS[b], latestMS[a]) })
	return blocks, latestMS, err
}
