package store

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

// tidyInterval bounds how far a busy node overshoots its size limit, and how
// long the keys of an ended call stay in the write-ahead log.
const tidyInterval = 10 * time.Second

// removeBatch is small so that a commit never waits long behind a removal, and
// so that little more is removed than the size limit demands.
const removeBatch = 64

type retention struct {
	maxAge   time.Duration
	maxBytes int64
}

// tidy adds up new records, applies the limits and empties the write-ahead log,
// now and at intervals, until ctx ends.
func (s *Store) tidy(ctx context.Context, limits retention) {
	fault := outage{log: s.log, what: "tidying the database"}
	for {
		now := time.Now()
		cutoff := now.Add(-limits.maxAge)
		// On a full disk one step can fail and a later one make room.
		sumErr := s.db.rollUp(ctx)
		removed, pruneErr := s.db.prune(ctx, cutoff, limits.maxBytes)
		err := cmp.Or(sumErr, pruneErr, s.db.pruneTotals(now, cutoff), s.db.emptyLog())
		for state, n := range removed {
			s.metrics.removed.WithLabelValues(deliveryNames[state]).Add(float64(n))
		}
		if n := removed[waiting]; n > 0 {
			s.log.Error("retention removed records that had not reached Redis", "records", n)
		}
		if err != nil {
			s.metrics.errors.WithLabelValues(failedRetention).Inc()
		}
		fault.note(err)
		if !sleep(ctx, tidyInterval) {
			return
		}
	}
}

// prune removes records that ended before cutoff, then as many more as bring
// the database within maxBytes: published ones first, and of those the oldest.
func (db *database) prune(ctx context.Context, cutoff time.Time, maxBytes int64) (map[delivery]int, error) {
	removed := map[delivery]int{}
	for ctx.Err() == nil {
		states, err := db.removeSome(cutoff, maxBytes)
		if err != nil || len(states) == 0 {
			return removed, err
		}
		for _, state := range states {
			removed[state]++
			if state == waiting {
				db.backlog.Add(-1)
			}
		}
		if _, err := db.Exec(`PRAGMA incremental_vacuum`); err != nil {
			return removed, err
		}
	}
	return removed, nil
}

// expired selects the calls that ended before a time, asking each block in turn.
var expired = fmt.Sprintf(`WITH RECURSIVE blocks (n) AS (
		SELECT min(seq) >> %[1]d FROM calls
		UNION ALL SELECT n + 1 FROM blocks WHERE n < (SELECT max(seq) >> %[1]d FROM calls))
	SELECT seq FROM blocks CROSS JOIN calls INDEXED BY calls_by_end WHERE seq >> %[1]d = n AND ended_ms < ?`, blockBits)

func (db *database) removeSome(cutoff time.Time, maxBytes int64) ([]delivery, error) {
	if states, err := db.remove(expired, cutoff.UnixMilli()); err != nil || len(states) > 0 {
		return states, err
	}
	var size int64
	err := db.QueryRow(`SELECT (page_count - freelist_count) * page_size
		FROM pragma_page_count, pragma_freelist_count, pragma_page_size`).Scan(&size)
	if err != nil || size <= maxBytes {
		return nil, err
	}
	return db.remove(`SELECT seq FROM calls WHERE delivery = (SELECT min(delivery) FROM calls) ORDER BY seq`)
}

// remove deletes one batch of the calls that query selects, and returns the state of each.
func (db *database) remove(query string, args ...any) (states []delivery, err error) {
	var state delivery
	err = eachRow(context.Background(), db, []any{&state}, func() { states = append(states, state) },
		`DELETE FROM calls WHERE seq IN (`+query+` LIMIT ?) RETURNING delivery`, append(args, removeBatch)...)
	return states, err
}

// emptyLog cuts the write-ahead log, which holds old versions of pages, to
// nothing. It does not wait for a reader, because commits would wait behind it.
func (db *database) emptyLog() error {
	ctx := context.Background()
	conn, err := db.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = conn.ExecContext(ctx, `PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)`)
	_, restoreErr := conn.ExecContext(ctx, `PRAGMA busy_timeout = `+busyTimeoutMS)
	return cmp.Or(err, restoreErr)
}
