package store

import (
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
// and already in order.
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
		text := write(c, "calls")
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
