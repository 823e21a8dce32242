package store

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// tidyInterval bounds how far a busy node overshoots its size limit, and how
// long the keys of an ended call stay in the write-ahead log.
const tidyInterval = 10 * time.Second

// fillInterval leaves calls most of a processor while earlier records are filled in.
const fillInterval = 200 * time.Millisecond

// removeBatch is small so that a commit never waits long behind a removal, and
// so that little more is removed than the size limit demands.
const removeBatch = 64

// Why records are removed, as the log says it.
const (
	tooOld   = "retention.max_age"
	tooLarge = "retention.max_size"
	noRoom   = "disk"
)

type retention struct {
	maxAge   time.Duration
	maxBytes int64

	// These belong to tidy.
	clock       steadyClock
	read, saved time.Time // when the clock last was

	removals removalLog
}

// tidy adds up new records, applies the limits and empties the write-ahead log,
// now and at intervals, until ctx ends.
func (s *Store) tidy(ctx context.Context) {
	for {
		// On a full disk one step can fail and a later one make room.
		now, clockErr := s.steadyNow()
		cutoff := now.Add(-s.limits.maxAge)
		unfilled, fillErr := s.db.fillIn()
		sumErr := cmp.Or(s.db.rollUp(ctx), fillErr)
		err := cmp.Or(s.removeExpired(ctx, cutoff), s.shrink(ctx, tooLarge, s.limits.maxBytes), s.makeRoom(ctx),
			s.db.checkRoom(commitOverhead), clockErr, sumErr, s.db.pruneTotals(now, s.limits.maxAge))
		s.limits.removals.flush(s.log, reminderInterval)
		pause := tidyInterval
		if unfilled {
			pause = fillInterval
		}
		if s.tidying.note(err); err != nil {
			s.metrics.errors.WithLabelValues(failedRetention).Inc()
			pause = 2 * retryInterval
		}
		if !wait.Sleep(ctx, pause) {
			return
		}
	}
}

// steadyNow reads the clock by which records expire. If the last process's
// reading cannot be had, it returns the zero time, at which none has expired.
func (s *Store) steadyNow() (now time.Time, err error) {
	r, wall := &s.limits, time.Now()
	if r.read.IsZero() {
		if r.clock, err = s.db.loadClock(); err != nil {
			return time.Time{}, err
		}
		r.read = wall
	}
	now, leap := r.clock.advance(wall, wall.Sub(r.read), r.maxAge)
	r.read = wall
	if leap > 0 {
		s.log.Warn("the clock has leapt forward, or xrsbc was stopped for long; retention does not count that time", "leap", leap.Round(time.Second))
	}
	if leap > 0 || wall.Sub(r.saved) > min(tolerance(r.maxAge)/4, time.Minute) {
		if err = s.db.saveClock(r.clock); err == nil {
			r.saved = wall
		}
	}
	return now, err
}

// makeRoom empties the log, and removes records if the database is what fills the disk.
func (s *Store) makeRoom(ctx context.Context) error {
	logErr := s.db.emptyLog()
	s.db.mu.Lock()
	s.db.room.keepReserve()
	limit := s.db.room.limit()
	s.db.mu.Unlock()
	if limit >= s.limits.maxBytes {
		return logErr
	}
	return cmp.Or(s.shrink(ctx, noRoom, limit), s.db.emptyLog())
}

// expired selects the calls that ended before a time, asking each block in turn.
var expired = fmt.Sprintf(`WITH RECURSIVE blocks (n) AS (
		SELECT min(seq) >> %[1]d FROM calls
		UNION ALL SELECT n + 1 FROM blocks WHERE n < (SELECT max(seq) >> %[1]d FROM calls))
	SELECT seq FROM blocks CROSS JOIN calls INDEXED BY calls_by_end WHERE seq >> %[1]d = n AND ended_ms < ?`, blockBits)

func (s *Store) removeExpired(ctx context.Context, cutoff time.Time) error {
	return s.prune(ctx, tooOld, expired, cutoff.UnixMilli())
}

// shrink removes as many records as bring the database within a size: published
// ones first, and of those the oldest.
func (s *Store) shrink(ctx context.Context, why string, maxBytes int64) error {
	return s.prune(ctx, why, `SELECT seq FROM calls WHERE delivery = (SELECT min(delivery) FROM calls)
		AND (SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size) > ?
		ORDER BY seq`, maxBytes)
}

// prune removes calls until query selects none.
func (s *Store) prune(ctx context.Context, why, query string, arg int64) error {
	for ctx.Err() == nil {
		gone, err := s.db.removeSome(query, arg)
		if err != nil || len(gone) == 0 {
			return err
		}
		for _, c := range gone {
			s.metrics.removed.WithLabelValues(deliveryNames[c.delivery]).Inc()
		}
		s.limits.removals.add(why, gone)
		s.outbox.remove(slices.DeleteFunc(gone, func(c stored) bool { return c.delivery != waiting }))
	}
	return nil
}

// removeSome deletes one batch of the calls that query selects, and returns them without their JSON.
func (db *database) removeSome(query string, arg int64) (gone []stored, err error) {
	remove := func(most int) error {
		gone = nil
		return db.transact(func(tx *sql.Tx) error {
			var c stored
			err := eachRow(context.Background(), tx, []any{&c.seq, &c.endedMS, &c.callID, &c.delivery}, func() { gone = append(gone, c) },
				`DELETE FROM calls WHERE seq IN (`+query+` LIMIT ?) RETURNING seq, ended_ms, caller_call_id, delivery`, arg, most)
			if err == nil && len(gone) > 0 {
				_, err = tx.Exec(fmt.Sprintf(`PRAGMA incremental_vacuum(%d)`, 16*most)) // pages
			}
			return err
		})
	}
	err = db.use(func() error {
		if err := remove(removeBatch); !lacksRoom(err) {
			return err
		}
		// Each removal is copied from the log at once, which gives its space back.
		db.room.releaseReserve()
		defer db.room.keepReserve()
		_ = db.checkpoint() // If it fails, so does the removal.
		err := remove(removeBatch)
		if lacksRoom(err) {
			err = remove(1)
		}
		_ = db.checkpoint() // emptyLog reports a failure that lasts.
		return err
	})
	return gone, err
}

// emptyLog cuts the write-ahead log, which holds old versions of pages, to nothing.
func (db *database) emptyLog() error {
	return db.use(func() error { return db.withReserve(db.checkpoint) })
}

// checkpoint does not wait for a reader, because commits would wait behind it.
func (db *database) checkpoint() error {
	_, err := db.Exec(`PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)`)
	_, restoreErr := db.Exec(`PRAGMA busy_timeout = ` + busyTimeoutMS)
	return cmp.Or(err, restoreErr)
}

// removalLog adds up what retention removes, so that a busy node logs it only now and then.
type removalLog struct {
	mu     sync.Mutex
	byWhy  map[string]*removal
	logged time.Time
}

type removal struct{ records, unpublished, earliestMS, latestMS int64 }

func (l *removalLog) add(why string, gone []stored) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byWhy == nil {
		l.byWhy = map[string]*removal{}
	}
	r := cmp.Or(l.byWhy[why], &removal{earliestMS: math.MaxInt64, latestMS: math.MinInt64})
	l.byWhy[why] = r
	for _, c := range gone {
		r.records, r.earliestMS, r.latestMS = r.records+1, min(r.earliestMS, c.endedMS), max(r.latestMS, c.endedMS)
		if c.delivery == waiting {
			r.unpublished++
		}
	}
}

// flush logs what has been added, unless it did so within the interval.
func (l *removalLog) flush(log *slog.Logger, interval time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.byWhy) == 0 || time.Since(l.logged) < interval {
		return
	}
	for why, r := range l.byWhy {
		log := log.With("limit", why, "records", r.records, "earliest", time.UnixMilli(r.earliestMS).UTC(), "latest", time.UnixMilli(r.latestMS).UTC())
		switch {
		case r.unpublished > 0:
			log.Error("retention removed records that had not reached Redis", "unpublished", r.unpublished)
		case why == noRoom:
			log.Warn("retention removed records because the database fills its disk; lower retention.max_size, or add space")
		default:
			log.Info("retention removed records")
		}
	}
	l.byWhy, l.logged = nil, time.Now()
}
