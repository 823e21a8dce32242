package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"time"

	"github.com/xrsbc/xrsbc/internal/party"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxBatch bounds one transaction or one Redis pipeline to some tens of milliseconds.
	maxBatch = 256
	// retryInterval is the pause after the disk or Redis fails. It is short
	// enough that one bad record does not make the others a second late.
	retryInterval = 500 * time.Millisecond
)

// row is a record that is ready to insert.
type row struct {
	call *record.Call
	json string
}

// write commits queued records until the queue is closed and empty. Records
// that arrive during one commit share the next, and so one sync of the disk.
func (s *Store) write(ctx context.Context) error {
	disk := outage{log: s.log, what: "writing records to disk"}
	for first := range s.queue {
		batch := s.gather(first)
		for {
			err := s.commit(batch)
			disk.note(err)
			if n := s.overflow.Swap(0); n > 0 {
				s.log.Error("records were dropped because the queue for the disk was full", "records", n)
			}
			if err == nil {
				break
			}
			s.metrics.errors.WithLabelValues(failedWrite).Inc()
			if !sleep(ctx, retryInterval) {
				lost := len(batch) + len(s.queue)
				s.metrics.dropped.WithLabelValues(droppedShutdown).Add(float64(lost))
				return fmt.Errorf("records lost because the disk would not take them: %d: %w", lost, err)
			}
		}
	}
	return nil
}

// gather encodes first and the records that are already queued behind it.
func (s *Store) gather(first *record.Call) []row {
	var batch []row
	for c := first; ; c = <-s.queue {
		if data, err := json.Marshal(c); err == nil {
			batch = append(batch, row{c, string(data)})
		} else {
			s.metrics.dropped.WithLabelValues(droppedInvalid).Inc()
			s.log.Error("a record was dropped because it has no JSON form", "call_id", c.CallID, "error", err)
		}
		if len(batch) == maxBatch || len(s.queue) == 0 {
			return batch
		}
	}
}

func (s *Store) commit(batch []row) error {
	state := localOnly
	if s.publisher != nil {
		state = waiting
	}
	added, err := s.db.insert(batch, state)
	if err != nil {
		return err
	}
	s.metrics.saved.Add(float64(added))
	if s.publisher != nil {
		s.publisher.wake()
	}
	return nil
}

// insert adds the rows whose IDs are new, and counts them.
func (db *database) insert(batch []row, state delivery) (added int64, err error) {
	err = db.transact(func(tx *sql.Tx) error {
		// Statements close with their transaction.
		addCall, err := tx.Prepare(`INSERT INTO calls (id, delivery, started_ms, ended_ms, duration_ms,
				call_id, callee_call_id, from_user, to_user, caller_trunk, callee_trunk,
				end_reason, sip_status, mos_lq, mos_cq, verdict_cause)
			VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO NOTHING`)
		if err != nil {
			return err
		}
		addRecord, err := tx.Prepare(`INSERT INTO records (seq, json) VALUES (last_insert_rowid(), ?)`)
		if err != nil {
			return err
		}
		for _, r := range batch {
			n, err := affected(addCall.Exec(columns(r.call, state)...))
			if err == nil && n > 0 {
				_, err = addRecord.Exec(r.json)
			}
			if err != nil {
				return err
			}
			added += n
		}
		return nil
	})
	if err == nil && state == waiting {
		db.backlog.Add(added)
	}
	return added, err
}

// columns returns a record's row of the calls table, in the order that insert names.
func columns(c *record.Call, state delivery) []any {
	var callerTrunk, calleeTrunk, calleeCallID, cause any
	for _, leg := range c.Legs {
		if leg.Role == record.Caller {
			callerTrunk = leg.Trunk
		} else {
			calleeTrunk, calleeCallID = leg.Trunk, leg.CallID
		}
	}
	if c.Verdict != nil {
		cause = c.Verdict.Cause
	}
	return []any{
		c.ID, state, c.StartedAt.UnixMilli(), c.EndedAt.UnixMilli(), c.DurationMS,
		c.CallID, calleeCallID, party.User(c.From), party.User(c.To), callerTrunk, calleeTrunk,
		c.End.Reason, c.End.SIPStatus, c.MOSLQ, c.MOSCQ, cause,
	}
}

func affected(result sql.Result, err error) (int64, error) {
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}
