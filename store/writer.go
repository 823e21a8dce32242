package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxBatch bounds one transaction or one Redis pipeline to some tens of milliseconds.
	maxBatch = 256
	// commitInterval is the least time from one commit to the next, unless a
	// whole batch waits. Most of a commit's cost is the same for one call as for
	// many, so after one of busyCalls or more, the next waits for busyInterval.
	commitInterval = 20 * time.Millisecond
	busyInterval   = 60 * time.Millisecond
	busyCalls      = 16
	// retryInterval is the pause after the disk or Redis fails. It is short
	// enough that one bad record does not make the others a second late.
	retryInterval = 500 * time.Millisecond
)

// batch is what one transaction writes.
type batch struct {
	rows   []row
	states map[string][]byte // one for each call that changed; an empty one is removed
}

// row is a record that is ready to insert.
type row struct {
	call *record.Call
	json string
}

// write commits what is queued until the queue is closed and empty.
func (s *Store) write(ctx context.Context) error {
	disk := outage{log: s.log, what: "writing records to disk"}
	for open := true; open; {
		<-s.queue.work
		started := time.Now()
		var b batch
		if b, open = s.gather(); len(b.rows)+len(b.states) == 0 {
			continue
		}
		if err := disk.insist(ctx, func() error { return s.commit(b) }); err != nil {
			lost := len(b.rows) + s.queue.length()
			s.metrics.dropped.WithLabelValues(droppedShutdown).Add(float64(lost))
			return fmt.Errorf("the disk would not take the last call states and %d records: %w", lost, err)
		}
		interval := commitInterval
		if len(b.states) >= busyCalls {
			interval = busyInterval
		}
		if open && s.queue.length() < maxBatch {
			time.Sleep(interval - time.Since(started))
		}
	}
	return nil
}

// gather takes a batch from the queue and encodes it.
func (s *Store) gather() (b batch, open bool) {
	var calls []*record.Call
	calls, b.states, open = s.queue.take(maxBatch)
	for _, c := range calls {
		b.states[c.ID] = nil
		if data, err := json.Marshal(c); err == nil {
			b.rows = append(b.rows, row{c, string(data)})
		} else {
			s.metrics.dropped.WithLabelValues(droppedInvalid).Inc()
			s.log.Error("a record was dropped because it has no JSON form", "call_id", c.CallID, "error", err)
		}
	}
	return b, open
}

func (s *Store) commit(b batch) error {
	state := localOnly
	if s.publisher != nil {
		state = waiting
	}
	added, err := s.db.insert(b, state)
	if n := s.queue.overflow.Swap(0); n > 0 {
		s.log.Error("records were dropped because the queue for the disk was full", "records", n)
	}
	if err != nil {
		s.metrics.errors.WithLabelValues(failedWrite).Inc()
		return err
	}
	s.metrics.saved.Add(float64(added))
	if s.publisher != nil && added > 0 {
		s.publisher.work.raise()
	}
	return nil
}

var columnNames = slices.Sorted(maps.Keys(factsOf(new(record.Call)).columns()))

// prepareWrites compiles the statements of insert. They close with the database.
func (db *database) prepareWrites() (err error) {
	for stmt, text := range map[**sql.Stmt]string{
		&db.addCall: `INSERT INTO calls (delivery, ` + strings.Join(columnNames, ", ") + `)
			VALUES (?` + strings.Repeat(", ?", len(columnNames)) + `) ON CONFLICT (id) DO NOTHING`,
		&db.addRecord: `INSERT INTO records (seq, json) VALUES (last_insert_rowid(), ?)`,
		&db.addNumber: `INSERT INTO other_numbers VALUES (last_insert_rowid(), ?)`,
		&db.keepState: `INSERT INTO kept (id, state) SELECT ?1, ?2 WHERE NOT EXISTS (SELECT 1 FROM calls WHERE id = ?1)
			ON CONFLICT (id) DO UPDATE SET state = excluded.state`,
		&db.dropState: `DELETE FROM kept WHERE id = ?`,
	} {
		if *stmt, err = db.Prepare(text); err != nil {
			return err
		}
	}
	return nil
}

// insert writes a batch, and counts the records whose IDs were new.
func (db *database) insert(b batch, state delivery) (added int64, err error) {
	err = db.transact(func(tx *sql.Tx) error {
		if err := db.writeStates(tx, b.states); err != nil {
			return err
		}
		addCall, addRecord, addNumber := tx.Stmt(db.addCall), tx.Stmt(db.addRecord), tx.Stmt(db.addNumber)
		for _, r := range b.rows {
			facts := factsOf(r.call)
			values, columns := []any{state}, facts.columns()
			for _, name := range columnNames {
				values = append(values, columns[name])
			}
			n, err := affected(addCall.Exec(values...))
			if err == nil && n > 0 {
				_, err = addRecord.Exec(r.json)
			}
			for _, number := range facts.otherNumbers {
				if err == nil && n > 0 {
					_, err = addNumber.Exec(number)
				}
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

// writeStates removes states before it adds any, so that a page that is freed
// and filled again is written once.
func (db *database) writeStates(tx *sql.Tx, states map[string][]byte) error {
	ids := slices.Sorted(maps.Keys(states))
	keep, drop := tx.Stmt(db.keepState), tx.Stmt(db.dropState)
	for _, id := range ids {
		if len(states[id]) == 0 {
			if _, err := drop.Exec(id); err != nil {
				return err
			}
		}
	}
	for _, id := range ids {
		if len(states[id]) > 0 {
			if _, err := keep.Exec(id, states[id]); err != nil {
				return err
			}
		}
	}
	return nil
}
