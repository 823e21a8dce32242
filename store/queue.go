package store

import (
	"slices"
	"sync"
	"sync/atomic"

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
	records []*record.Call
	states  map[string][]byte // only the latest of each call
	closed  bool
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
	q.records = append(q.records, c)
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

// take returns the earliest records and every state. After the last of a closed queue, open is false.
func (q *queue) take(most int) (records []*record.Call, states map[string][]byte, open bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	n := min(most, len(q.records))
	records, states = slices.Clone(q.records[:n]), q.states
	q.records, q.states = slices.Delete(q.records, 0, n), map[string][]byte{}
	if len(q.records) > 0 {
		q.work.raise()
	}
	return records, states, !q.closed || len(q.records) > 0
}

func (q *queue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.records)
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
