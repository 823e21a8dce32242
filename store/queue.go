package store

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// queueLength bounds the records, and the states, that wait for the disk. It is well
// above the number of calls that a node carries, because a shutdown ends them all at once.
const queueLength = 1 << 16

// queue holds what waits for the disk. Adding to it never waits for the writer.
type queue struct {
	work     signal
	overflow atomic.Int64 // records dropped and not yet logged: even a log can block

	mu      sync.Mutex
	records []queued          // each stays until it is committed
	states  map[string][]byte // only the latest of each call
	lastSeq int64
	spilt   int64 // the records up to this seq have been offered to the publisher
	closed  bool
}

type queued struct {
	seq   int64 // in the queue, not in the database
	call  *record.Call
	stage stage
}

func newQueue() *queue { return &queue{work: newSignal(), states: map[string][]byte{}} }

// addRecord returns why the record was dropped, if it was.
func (q *queue) addRecord(c *record.Call) (dropped string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
		return droppedShutdown
	case len(q.records) == queueLength:
		// Otherwise the next start would take the call to be running.
		q.setState(c.ID, nil)
		q.overflow.Add(1)
		return droppedQueueFull
	}
	delete(q.states, c.ID)
	q.lastSeq++
	q.records = append(q.records, queued{seq: q.lastSeq, call: c})
	q.work.raise()
	return ""
}

func (q *queue) addState(id string, state []byte) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return !q.closed && q.setState(id, state)
}

func (q *queue) setState(id string, state []byte) bool {
	if _, replaces := q.states[id]; !replaces && len(q.states) == queueLength {
		return false
	}
	q.states[id] = state
	q.work.raise()
	return true
}

// first returns the earliest records, and leaves them in the queue.
func (q *queue) first(most int) []queued {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Clone(q.records[:min(most, len(q.records))])
}

// takeStates removes and returns states, until they come to so many bytes.
func (q *queue) takeStates(bytes int64) (states map[string][]byte, more bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	states = map[string][]byte{}
	for id, state := range q.states {
		if bytes <= 0 {
			return states, true
		}
		states[id], bytes = state, bytes-int64(len(state))
		delete(q.states, id)
	}
	return states, false
}

// returnStates takes back states that the disk refused, unless later ones have come.
func (q *queue) returnStates(states map[string][]byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for id, state := range states {
		if _, replaced := q.states[id]; !replaced {
			q.states[id] = state
		}
	}
}

// done removes the records up to a seq, and returns those of them that were spilt.
func (q *queue) done(last int64) (spilt []stored) {
	q.mu.Lock()
	defer q.mu.Unlock()
	end, _ := q.find(last + 1)
	for _, r := range q.records[:end] {
		if r.seq <= q.spilt {
			spilt = append(spilt, stored{seq: r.seq, callID: r.call.CallID})
		}
	}
	clear(q.records[:end])
	q.records = q.records[end:]
	return spilt
}

func (q *queue) find(seq int64) (int, bool) {
	return slices.BinarySearchFunc(q.records, seq, func(r queued, seq int64) int { return cmp.Compare(r.seq, seq) })
}

// spill lists in an outbox the records that are not there yet.
func (q *queue) spill(to *outbox) {
	q.mu.Lock()
	defer q.mu.Unlock()
	var fresh []stored
	start, _ := q.find(q.spilt + 1)
	for _, r := range q.records[start:] {
		fresh = append(fresh, stored{seq: r.seq, callID: r.call.CallID})
	}
	to.add(fresh)
	q.spilt = q.lastSeq
}

// evict makes room in a queue that is nearly full, at the cost of records that are safe
// in Redis, and counts them. The disk has no state of a call that started after it failed.
func (q *queue) evict(failed time.Time) (evicted int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.records) < queueLength*3/4 {
		return 0
	}
	q.records = slices.DeleteFunc(q.records, func(r queued) bool {
		if r.stage != confirmed || evicted == queueLength/4 {
			return false
		}
		if delete(q.states, r.call.ID); r.call.StartedAt.Before(failed) {
			q.setState(r.call.ID, nil)
		}
		evicted++
		return true
	})
	return evicted
}

func (q *queue) fetch(list *waitList, seqs []int64) (found []stored, _ error) {
	var records []queued
	q.mu.Lock()
	for _, seq := range seqs {
		if i, ok := q.find(seq); ok {
			records = append(records, q.records[i])
		}
	}
	q.mu.Unlock()
	for _, r := range records {
		if data, err := json.Marshal(r.call); err == nil { // The writer reports one that has no JSON form.
			found = append(found, stored{seq: r.seq, id: r.call.ID, callID: r.call.CallID, json: string(data)})
		}
	}
	list.removeAbsent(seqs, found)
	return found, nil
}

func (q *queue) advance(receipts []receipt, to stage) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, r := range receipts {
		if i, ok := q.find(r.seq); ok {
			q.records[i].stage = to
		}
	}
}

func (q *queue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.records)
}

// finished reports whether the queue is closed and empty.
func (q *queue) finished() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.records)+len(q.states) > 0 {
		q.work.raise()
		return false
	}
	return q.closed
}

// close reports false if the queue was closed already.
func (q *queue) close() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	wasOpen := !q.closed
	q.closed = true
	q.work.raise()
	return wasOpen
}
