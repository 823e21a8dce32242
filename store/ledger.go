package store

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// refillBatch bounds how long a commit, or a start, can wait behind the listing of a backlog.
const refillBatch = 8192

// ledger is the database's account of publishing. It fills the outbox, and writes
// down what Redis has done. Publishing does not wait for that: a record whose
// entry is lost is only sent again.
type ledger struct {
	db             *database
	outbox         *outbox
	grown, changed signal
	listed         int64 // the last seq that refill has seen

	mu      sync.Mutex
	entries map[int64]entryToWrite // the latest for each record, by seq
}

type entryToWrite struct {
	stage   stage
	receipt receipt
}

func newLedger(db *database, o *outbox) *ledger {
	return &ledger{db: db, outbox: o, grown: newSignal(), changed: newSignal(), entries: map[int64]entryToWrite{}}
}

// follow refills the outbox whenever records are added, until ctx ends.
func (l *ledger) follow(ctx context.Context, fault *outage) {
	for l.grown.wait(ctx) {
		_ = fault.insist(ctx, func() error { return l.refill(ctx) }) // It fails only as ctx ends.
	}
}

func (l *ledger) refill(ctx context.Context) error {
	for {
		more, err := l.refillSome()
		if err != nil || !more || ctx.Err() != nil {
			return err
		}
	}
}

// nextWaiting has its limit in its text, as SQLite compiles a statement again each time that one is bound.
var nextWaiting = fmt.Sprintf(`SELECT seq, caller_call_id FROM calls WHERE delivery = %d AND seq > ? ORDER BY seq LIMIT %d`, waiting, refillBatch)

func (l *ledger) refillSome() (more bool, err error) {
	var found []stored
	err = l.db.use(func() error {
		var c stored
		err := eachRow(context.Background(), l.db.frequent, []any{&c.seq, &c.callID}, func() { found = append(found, c) }, nextWaiting, l.listed)
		if err == nil && len(found) > 0 {
			l.outbox.add(found) // under the mutex, or retention might remove one first
			l.listed = found[len(found)-1].seq
		}
		return err
	})
	return len(found) == refillBatch, err
}

// unconfirmed returns the receipts that an earlier process had yet to check.
func (l *ledger) unconfirmed() (receipts []receipt, err error) {
	var r receipt
	var sentMS int64
	err = l.db.use(func() error {
		return eachRow(context.Background(), l.db, []any{&r.seq, &r.id, &r.callID, &r.entry, &sentMS}, func() {
			r.sent = time.UnixMilli(sentMS)
			receipts = append(receipts, r)
		}, `SELECT seq, id, caller_call_id, entry, sent_ms FROM unconfirmed CROSS JOIN calls USING (seq)`)
	})
	return receipts, err
}

func (l *ledger) fetch(list *waitList, seqs []int64) (found []stored, err error) {
	err = l.db.use(func() error {
		if found, err = readSeqs(l.db.frequent, seqs); err == nil {
			list.removeAbsent(seqs, found) // under the mutex, or a salvage might bring one back first
		}
		return err
	})
	return found, err
}

func readSeqs(db querier, seqs []int64) ([]stored, error) {
	return readStored(context.Background(), db, `seq IN (SELECT value FROM json_each(?)) ORDER BY seq`, jsonList(seqs))
}

func (l *ledger) advance(receipts []receipt, to stage) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range receipts {
		l.entries[r.seq] = entryToWrite{to, r}
		l.changed.raise()
	}
}

// keepUp writes the entries as they come, until ctx ends.
func (l *ledger) keepUp(ctx context.Context, fault *outage) {
	for l.changed.wait(ctx) {
		_ = fault.insist(ctx, l.flush) // It fails only as ctx ends.
		wait.Sleep(ctx, publishInterval)
	}
}

// flush writes the entries, in commits that are small enough for a nearly full disk.
func (l *ledger) flush() error {
	l.mu.Lock()
	entries := maps.Clone(l.entries)
	l.mu.Unlock()
	for seqs := range slices.Chunk(slices.Sorted(maps.Keys(entries)), maxBatch) {
		if err := l.db.write(func(tx *sql.Tx) error { return l.db.writeEntries(tx, seqs, entries) }); err != nil {
			return err
		}
		l.mu.Lock()
		for _, seq := range seqs {
			if l.entries[seq] == entries[seq] {
				delete(l.entries, seq)
			}
		}
		l.mu.Unlock()
	}
	return nil
}

func (db *database) writeEntries(tx *sql.Tx, seqs []int64, entries map[int64]entryToWrite) error {
	var taken, lost, checked []int64
	var receipts [][3]any
	for _, seq := range seqs {
		switch e := entries[seq]; e.stage {
		case unsent:
			lost, checked = append(lost, seq), append(checked, seq)
		case sent:
			taken, receipts = append(taken, seq), append(receipts, [3]any{seq, e.receipt.sent.UnixMilli(), e.receipt.entry})
		case confirmed:
			taken, checked = append(taken, seq), append(checked, seq)
		}
	}
	for _, step := range []struct {
		needed bool
		stmt   *sql.Stmt
		args   []any
	}{
		{taken != nil, db.setDelivery, []any{published, jsonList(taken)}},
		{lost != nil, db.setDelivery, []any{waiting, jsonList(lost)}},
		{checked != nil, db.dropReceipts, []any{jsonList(checked)}},
		{receipts != nil, db.addReceipts, []any{jsonList(receipts)}},
	} {
		if !step.needed {
			continue
		}
		if _, err := tx.Stmt(step.stmt).Exec(step.args...); err != nil {
			return err
		}
	}
	return nil
}
