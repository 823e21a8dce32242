package store

import (
	"context"
	"time"
)

// retentionInterval bounds how far a busy node overshoots its size limit.
const retentionInterval = 10 * time.Second

// removeBatch is small so that a commit never waits long behind a removal, and
// so that little more is removed than the size limit demands.
const removeBatch = 64

type retention struct {
	maxAge   time.Duration
	maxBytes int64
}

// retain applies the limits now and at intervals, until ctx ends.
func (s *Store) retain(ctx context.Context, limits retention) {
	fault := outage{log: s.log, what: "removing old records"}
	for {
		removed, err := s.db.prune(ctx, time.Now().Add(-limits.maxAge), limits.maxBytes)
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
		if !sleep(ctx, retentionInterval) {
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
	}
	return removed, nil
}

func (db *database) removeSome(cutoff time.Time, maxBytes int64) ([]delivery, error) {
	if states, err := db.remove(`WHERE ended_ms < ?`, cutoff.UnixMilli()); err != nil || len(states) > 0 {
		return states, err
	}
	var size int64
	err := db.QueryRow(`SELECT page_count * page_size FROM pragma_page_count, pragma_page_size`).Scan(&size)
	if err != nil || size <= maxBytes {
		return nil, err
	}
	return db.remove(`WHERE delivery = (SELECT min(delivery) FROM calls) ORDER BY seq`)
}

// remove deletes one batch of the calls that clauses select, and returns the state of each.
func (db *database) remove(clauses string, args ...any) ([]delivery, error) {
	rows, err := db.Query(`DELETE FROM calls WHERE seq IN (SELECT seq FROM calls `+clauses+` LIMIT ?) RETURNING delivery`,
		append(args, removeBatch)...)
	if err != nil {
		return nil, err
	}
	return collect(rows, func(state *delivery) error { return rows.Scan(state) })
}
