package call

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// maxSpirals bounds the calls in progress under one Call-ID and From tag. A
// call that comes back through a chain of application servers makes a few.
const maxSpirals = 16

// legKey names one side of a call by what all of that side's forks share.
type legKey struct {
	side   side
	callID string
	tag    string // the From tag of the INVITE
}

// Table finds calls by the identifiers in a message. It reads only those
// fields of a call that are fixed or atomic, and is safe for concurrent use.
//
// A call that has ended stays until its last transactions and its [wait] are over,
// so the table is bounded by the calls in progress plus those of the last minutes.
type Table struct {
	mu sync.RWMutex
	// calls has several under one key after a spiral, or a new try with the same Call-ID.
	calls map[legKey][]*Call
	byID  map[string]*Call // by the record's
	// starting counts the calls on their way from a reader to the table.
	starting sync.WaitGroup
	// challenged counts the calls that wait for credentials.
	challenged atomic.Int32
}

// add enters a call, unless its INVITE is that of a call in progress come again
// by another path (RFC 3261 §8.2.2.2), or has been round too often.
func (t *Table) add(c *Call) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	spirals := 0
	for _, other := range t.calls[c.keys[caller]] {
		if other.ended.Load() {
			continue
		}
		spirals++
		if spirals >= maxSpirals || other.origin == c.origin {
			return false
		}
	}
	t.insert(c)
	return true
}

// readmit enters a call that began in another process.
func (t *Table) readmit(c *Call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.insert(c)
	t.byID[c.id] = c
}

// setID gives a call that has been added the ID of its record.
func (t *Table) setID(c *Call, id string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.id, t.byID[id] = id, c
}

// has reports whether the table has a call with the ID of c, or with its dialog.
func (t *Table) has(c *Call) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byID[c.id] != nil || slices.ContainsFunc(t.calls[c.keys[caller]], func(other *Call) bool { return other.mark == c.mark })
}

func (t *Table) insert(c *Call) {
	if t.calls == nil {
		t.calls, t.byID = map[legKey][]*Call{}, map[string]*Call{}
	}
	for _, key := range c.keys {
		t.calls[key] = append(t.calls[key], c)
	}
	c.routing.Calls.Add(1)
}

func (t *Table) remove(c *Call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !slices.Contains(t.calls[c.keys[caller]], c) {
		return // it had left, and has since dismissed a late fork
	}
	for _, key := range c.keys {
		if rest := slices.DeleteFunc(t.calls[key], func(other *Call) bool { return other == c }); len(rest) > 0 {
			t.calls[key] = rest
		} else {
			delete(t.calls, key)
		}
	}
	delete(t.byID, c.id)
	c.routing.Calls.Add(-1)
}

// Post hands a request within a dialog to its call, and reports whether it has one.
func (t *Table) Post(in *stack.Incoming) bool {
	c, sender := t.find(in.Request, in.Source)
	if c != nil {
		c.post(in, sender)
	}
	return c != nil
}

// find returns the call that a request within a dialog belongs to, and the side
// that sent it. It finds nothing for a source that is not that side's.
func (t *Table) find(req *sipmsg.Message, source transport.Flow) (found *Call, sender side) {
	callID, toTag := req.CallID(), req.ToTag()
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, key := range [...]legKey{{caller, callID, req.FromTag()}, {callee, callID, toTag}} {
		for _, c := range t.calls[key] {
			if !c.trusts(key.side, source) {
				continue
			}
			if strings.Contains(toTag+req.URI+req.First("Route"), c.mark) {
				return c, key.side
			}
			if found == nil || found.ended.Load() {
				found, sender = c, key.side
			}
		}
	}
	return found, sender
}

// WithID returns the call whose record has that ID, or nil.
func (t *Table) WithID(id string) *Call {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.byID[id]
}

// Empty reports whether every call has left.
func (t *Table) Empty() bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.calls) == 0
}

// All returns the calls that have begun, newest first.
func (t *Table) All() []*Call {
	t.mu.RLock()
	all := slices.Collect(maps.Values(t.byID))
	t.mu.RUnlock()
	slices.SortFunc(all, func(a, b *Call) int { return strings.Compare(b.id, a.id) })
	return all
}

// Each does work on the queue of every call that has begun, and waits for all.
func (t *Table) Each(work func(*Call)) {
	queue.Sweep(t.All(), func(c *Call, done func()) {
		c.queue.Do(func() {
			defer done()
			work(c)
		})
	})
}

// AwaitStarted waits until every call that was started has begun or been refused.
func (t *Table) AwaitStarted() { t.starting.Wait() }

// Holding returns a call with a leg that m belongs to, and the side of that leg.
func (t *Table) Holding(m *sipmsg.Message) (*Call, mediarelay.Side) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, key := range possibleKeys(m.CallID(), [2]string{m.FromTag(), m.ToTag()}) {
		if calls := t.calls[key]; len(calls) > 0 {
			return calls[len(calls)-1], key.side
		}
	}
	return nil, caller
}

func possibleKeys(callID string, tags [2]string) [4]legKey {
	return [...]legKey{{caller, callID, tags[0]}, {caller, callID, tags[1]}, {callee, callID, tags[0]}, {callee, callID, tags[1]}}
}
