package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// tracesTable holds what is kept of calls' SIP and RTCP. It repeats the ID for salvage.
const tracesTable = `CREATE TABLE traces (
	seq   INTEGER PRIMARY KEY REFERENCES calls ON DELETE CASCADE,
	id    TEXT NOT NULL,
	trace BLOB NOT NULL
) STRICT`

// maxQueuedTraceBytes has room for those of all calls, which a shutdown ends at once.
const maxQueuedTraceBytes = 64 << 20

// traceQueue holds the traces that wait for the disk.
type traceQueue struct {
	mu     sync.Mutex
	traces []queuedTrace // each stays until it is committed
	bytes  int64

	warned time.Time // belongs to the writer
}

type queuedTrace struct {
	id    string
	data  []byte
	after int64 // the seq, in the queue, of a record that is not before its own
}

// SaveTrace queues data to be kept beside a record that has been given to Save, for
// as long as that is. It returns at once, and data must not be changed afterwards.
// A trace is never published. If the disk will not take it, it is dropped and counted.
func (s *Store) SaveTrace(id string, data []byte) {
	s.queue.mu.Lock()
	after, closed := s.queue.lastSeq, s.queue.closed
	s.queue.mu.Unlock()

	q := &s.traces
	q.mu.Lock()
	defer q.mu.Unlock()
	if closed || q.bytes+int64(len(data)) > maxQueuedTraceBytes {
		s.metrics.tracesDropped.Inc()
		return
	}
	q.traces, q.bytes = append(q.traces, queuedTrace{id, data, after}), q.bytes+int64(len(data))
	s.queue.work.raise()
}

// Trace returns what SaveTrace was given for a record, or nil.
func (s *Store) Trace(ctx context.Context, id string) (data []byte, err error) {
	waiting := s.traces.all()
	if i := slices.IndexFunc(waiting, func(t queuedTrace) bool { return t.id == id }); i >= 0 {
		return waiting[i].data, nil
	}
	err = localSource{s.db.dir, s.db}.view(ctx, func(tx *sql.Tx) error {
		return tx.QueryRowContext(ctx, `SELECT trace FROM calls CROSS JOIN traces USING (seq) WHERE calls.id = ?`, id).Scan(&data)
	})
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	return data, err
}

func (q *traceQueue) all() []queuedTrace {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.traces
}

// commitTraces writes one batch of those whose records are on disk, and reports whether
// there were any. Records matter more, so it neither tries again nor makes room.
func (s *Store) commitTraces() bool {
	waiting := s.traces.all()
	if len(waiting) == 0 {
		return false
	}
	unwritten := s.queue.first(1)
	var n int
	var bytes int64
	for n < min(len(waiting), maxBatch) && bytes < s.batchBytes && (len(unwritten) == 0 || waiting[n].after < unwritten[0].seq) {
		n, bytes = n+1, bytes+int64(len(waiting[n].data))
	}
	if n == 0 {
		return false
	}
	s.committing.Store(new(time.Now())) // Records wait behind this, if the disk hangs.
	added, err := s.addTraces(waiting[:n], bytes)
	s.committing.Store(nil)
	s.metrics.tracesDropped.Add(float64(n - added))

	q := &s.traces
	if err != nil && time.Since(q.warned) > reminderInterval {
		q.warned = time.Now()
		s.log.Warn("traces of calls are being dropped, because the disk will not take them", "error", err)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.traces, q.bytes = q.traces[n:], q.bytes-bytes; len(q.traces) == 0 {
		q.traces = nil
	} else {
		s.queue.work.raise()
	}
	return true
}

// addTraces commits those that have a record, and counts them.
func (s *Store) addTraces(traces []queuedTrace, bytes int64) (added int, err error) {
	if err := s.db.checkRoom(roomFor(bytes)); err != nil {
		return 0, err
	}
	err = s.db.write(func(tx *sql.Tx) error {
		add, err := tx.Prepare(`INSERT OR REPLACE INTO traces SELECT seq, id, ?2 FROM calls WHERE id = ?1`)
		if err != nil {
			return err
		}
		defer add.Close()
		added = 0
		for _, t := range traces {
			result, err := add.Exec(t.id, t.data)
			if err != nil {
				return err
			}
			n, _ := result.RowsAffected() // This driver's results have no errors.
			added += int(n)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return added, nil
}

// salvageTraces copies each whole trace of a damaged database, once its records have been.
func (s *Store) salvageTraces(ctx context.Context, found pages) error {
	var batch []queuedTrace
	var bytes int64
	commit := func() error {
		if !wait.Sleep(ctx, commitInterval) { // Calls come first.
			return ctx.Err()
		}
		return s.salvaging.insist(ctx, func() error {
			_, err := s.addTraces(batch, bytes)
			return err
		})
	}
	for _, columns := range found.rows() {
		if len(columns) != 3 {
			continue
		}
		id, isText := columns[1].(string)
		if data, isBlob := columns[2].([]byte); isText && isBlob {
			batch, bytes = append(batch, queuedTrace{id: id, data: data}), bytes+int64(len(data))
		}
		if len(batch) == maxBatch || bytes >= s.batchBytes || ctx.Err() != nil {
			if err := commit(); err != nil {
				return err
			}
			batch, bytes = nil, 0
		}
	}
	if len(batch) == 0 {
		return nil
	}
	return commit()
}
