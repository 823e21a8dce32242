package store

import (
	"cmp"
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
	stages []stage           // of the rows, if any was published from memory
	states map[string][]byte // one for each call that changed; an empty one is removed
}

// row is a record that is ready to insert.
type row struct {
	call *record.Call
	json string
}

// roomFor is about the most that a commit takes on disk, in its log and then in the file.
func roomFor(bytes int64) int64 { return 3*bytes + commitOverhead }

// write commits what is queued until the queue is closed and empty.
func (s *Store) write(ctx context.Context) error {
	for !s.queue.finished() {
		<-s.queue.work
		started, pause := time.Now(), time.Duration(0)
		err := s.writing.insist(ctx, func() (err error) {
			pause, err = s.commitNext(ctx)
			return err
		})
		if err != nil {
			return s.abandon(err)
		}
		s.commitTraces()
		time.Sleep(pause - time.Since(started))
	}
	for more := true; more && ctx.Err() == nil; {
		more = s.commitTraces()
	}
	return nil
}

// abandon accounts for what is left in the queue.
func (s *Store) abandon(cause error) error {
	left, inRedis := s.queue.first(queueLength), 0
	for _, r := range left {
		if r.stage != unsent {
			inRedis++
		}
	}
	s.metrics.dropped.WithLabelValues(droppedInRedis).Add(float64(inRedis))
	s.metrics.dropped.WithLabelValues(droppedShutdown).Add(float64(len(left) - inRedis))
	return fmt.Errorf("the disk would not take the last call states and %d records, of which Redis has %d: %w", len(left), inRedis, cause)
}

// commitNext commits one batch, and returns the least time until the next.
func (s *Store) commitNext(ctx context.Context) (pause time.Duration, err error) {
	s.committing.Store(new(time.Now()))
	defer s.committing.Store(nil)
	if n := s.queue.overflow.Swap(0); n > 0 {
		s.log.Error("records were dropped because the queue for the disk was full", "records", n)
	}
	states, more := s.queue.takeStates(s.batchBytes)
	records := s.queue.first(maxBatch)
	if len(states)+len(records) == 0 {
		return 0, nil
	}
	b, used, invalid := encode(records, states, s.batchBytes)
	if err := s.commit(ctx, b); err != nil {
		s.queue.returnStates(states)
		s.metrics.errors.WithLabelValues(failedWrite).Inc()
		return 0, err
	}
	for c, err := range invalid {
		s.metrics.dropped.WithLabelValues(droppedInvalid).Inc()
		s.log.Error("a record was dropped because it has no JSON form", "call_id", c.CallID, "error", err)
	}
	if used > 0 {
		if spilt := s.queue.done(records[used-1].seq); len(spilt) > 0 {
			s.publisher.spilt.remove(spilt)
		}
	}
	switch {
	case more || used < len(records) || s.queue.length() >= maxBatch:
		return 0, nil
	case len(b.states) >= busyCalls:
		return busyInterval, nil
	}
	return commitInterval, nil
}

// encode makes a batch of the states, and of as many records as come to so many bytes.
func encode(records []queued, states map[string][]byte, bytes int64) (b batch, used int, invalid map[*record.Call]error) {
	b.states, invalid = maps.Clone(states), map[*record.Call]error{}
	for ; used < len(records) && bytes > 0; used++ {
		c := records[used].call
		b.states[c.ID] = nil
		if data, err := json.Marshal(c); err != nil {
			invalid[c] = err
		} else {
			b.rows, b.stages = append(b.rows, row{c, string(data)}), append(b.stages, records[used].stage)
			bytes -= int64(len(data))
		}
	}
	return b, used, invalid
}

func (s *Store) commit(ctx context.Context, b batch) error {
	var bytes int
	for _, r := range b.rows {
		bytes += len(r.json)
	}
	for _, state := range b.states {
		bytes += len(state)
	}
	// One huge record is left for SQLite to refuse.
	if need := roomFor(min(int64(bytes), 2*s.batchBytes)); s.db.checkRoom(need) != nil {
		cause := s.makeRoom(context.WithoutCancel(ctx))
		if err := s.db.checkRoom(need); err != nil {
			return cmp.Or(cause, err)
		}
	}
	state := localOnly
	if s.publisher != nil {
		state = waiting
	}
	for _, r := range b.rows {
		s.db.abstracts.note(r)
	}
	added, err := s.db.insert(b, state)
	if err != nil {
		return err
	}
	s.metrics.saved.Add(float64(added))
	if s.publisher != nil && added > 0 {
		s.ledger.grown.raise()
	}
	return nil
}

// prepareWrites compiles the statements of insert and of the ledger. They close with the database.
func (db *database) prepareWrites() (err error) {
	var columnNames []string
	for _, c := range factsOf(new(record.Call)).columns() {
		columnNames = append(columnNames, c.name)
	}
	for stmt, text := range map[**sql.Stmt]string{
		&db.addCall: `INSERT INTO calls (seq, delivery, ` + strings.Join(columnNames, ", ") + `)
			VALUES (?, ?` + strings.Repeat(", ?", len(columnNames)) + `) ON CONFLICT (id) DO NOTHING`,
		&db.addRecord:    `INSERT INTO records (seq, json) VALUES (last_insert_rowid(), ?)`,
		&db.addNumber:    `INSERT INTO other_numbers VALUES (last_insert_rowid(), ?)`,
		&db.addAddresses: `INSERT INTO addresses VALUES (?1, ?2), (?1, ?3) ON CONFLICT DO NOTHING`,
		&db.keepState: `INSERT INTO kept (id, state) SELECT ?1, ?2 WHERE NOT EXISTS (SELECT 1 FROM calls WHERE id = ?1)
			ON CONFLICT (id) DO UPDATE SET state = excluded.state`,
		&db.dropState:   `DELETE FROM kept WHERE id = ?`,
		&db.setDelivery: `UPDATE calls SET delivery = ?1 WHERE seq IN (SELECT value FROM json_each(?2)) AND +delivery != ?1`,
		&db.addReceipts: `INSERT INTO unconfirmed (seq, sent_ms, entry)
			SELECT seq, value ->> 1, value ->> 2 FROM json_each(?) CROSS JOIN calls WHERE seq = value ->> 0
			ON CONFLICT DO UPDATE SET sent_ms = excluded.sent_ms, entry = iif(excluded.entry = '', entry, excluded.entry)`,
		&db.dropReceipts: `DELETE FROM unconfirmed WHERE seq IN (SELECT value FROM json_each(?))`,
	} {
		if *stmt, err = db.Prepare(text); err != nil {
			return err
		}
	}
	return nil
}

// insert writes a batch, and counts the records whose IDs were new.
func (db *database) insert(b batch, state delivery) (added int64, err error) {
	err = db.write(func(tx *sql.Tx) error {
		if err := db.writeStates(tx, b.states); err != nil {
			return err
		}
		for i, r := range b.rows {
			// One that is sent but not confirmed goes again from the disk, and Redis recognises it.
			state := state
			if b.stages != nil && b.stages[i] == confirmed {
				state = published
			}
			if isNew, err := db.addRow(tx, nil, r, state); err != nil {
				return err
			} else if isNew {
				added++
			}
		}
		return nil
	})
	return added, err
}

// addRow adds a record unless its ID is stored. With no seq, it goes after all others.
func (db *database) addRow(tx *sql.Tx, seq *int64, r row, state delivery) (isNew bool, err error) {
	facts := factsOf(r.call)
	columns := facts.columns()
	values := append(make([]any, 0, 2+len(columns)), seq, state)
	for _, c := range columns {
		values = append(values, c.value)
	}
	result, err := tx.Stmt(db.addCall).Exec(values...)
	if err != nil {
		return false, err
	}
	if n, _ := result.RowsAffected(); n == 0 { // This driver's results have no errors.
		return false, nil
	}
	given, _ := result.LastInsertId()
	db.lastSeq = max(db.lastSeq, given)
	_, err = tx.Stmt(db.addRecord).Exec(r.json)
	for _, number := range facts.otherNumbers {
		if err == nil {
			_, err = tx.Stmt(db.addNumber).Exec(number)
		}
	}
	for pair := range slices.Chunk(addressesOf(r.call), 2) { // Most calls have two.
		if err == nil {
			_, err = tx.Stmt(db.addAddresses).Exec(given, pair[0], pair[len(pair)-1])
		}
	}
	return err == nil, err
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
