package sip

import (
	"slices"
	"strings"
	"sync"

	"github.com/xrsbc/xrsbc/sip/internal/message"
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

// callTable finds calls by the identifiers in a message. It reads only those
// fields of a call that are fixed or atomic, and is safe for concurrent use.
//
// A call that has ended stays until its last transactions are over, so the
// table is bounded by the calls in progress plus the transactions.
type callTable struct {
	mu sync.RWMutex
	// calls has several under one key after a spiral, or a new try with the same Call-ID.
	calls map[legKey][]*call
}

// add enters a call, unless its INVITE is that of a call in progress come again
// by another path (RFC 3261 §8.2.2.2), or has been round too often.
func (t *callTable) add(c *call) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	spirals := 0
	for _, other := range t.calls[c.keys[caller]] {
		if other.ended.Load() {
			continue
		}
		if spirals++; spirals >= maxSpirals || other.origin == c.origin {
			return false
		}
	}
	t.insert(c)
	return true
}

// readmit enters a call that was in the table before a restart.
func (t *callTable) readmit(c *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.insert(c)
}

func (t *callTable) insert(c *call) {
	if t.calls == nil {
		t.calls = map[legKey][]*call{}
	}
	for _, key := range c.keys {
		t.calls[key] = append(t.calls[key], c)
	}
	c.routing.calls.Add(1)
}

func (t *callTable) remove(c *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !slices.Contains(t.calls[c.keys[caller]], c) {
		return // it had left, and has since dismissed a late fork
	}
	for _, key := range c.keys {
		if rest := slices.DeleteFunc(t.calls[key], func(other *call) bool { return other == c }); len(rest) > 0 {
			t.calls[key] = rest
		} else {
			delete(t.calls, key)
		}
	}
	c.routing.calls.Add(-1)
}

// find returns the call that a request within a dialog belongs to, and the side
// that sent it. It finds nothing for a source that is not that side's.
func (t *callTable) find(req *message.Message, source transport.Flow) (found *call, sender side) {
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

// findAnswered returns the answered call with a leg of that Call-ID and those
// two tags, in either order, and the side of that leg.
func (t *callTable) findAnswered(callID string, tags [2]string) (*call, side) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, key := range possibleKeys(callID, tags) {
		for _, c := range t.calls[key] {
			legs := c.published.Load()
			if legs == nil {
				continue
			}
			if l := &legs[key.side]; tags == [2]string{l.localTag, l.remoteTag} || tags == [2]string{l.remoteTag, l.localTag} {
				return c, key.side
			}
		}
	}
	return nil, caller
}

// withID returns the call whose record has that ID, or nil. Only operators ask, so it needs no index.
func (t *callTable) withID(id string) *call {
	for _, c := range t.all() {
		if id != "" && c.recordID() == id {
			return c
		}
	}
	return nil
}

func (t *callTable) empty() bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.calls) == 0
}

func (t *callTable) all() []*call {
	t.mu.RLock()
	defer t.mu.RUnlock()
	var all []*call
	for key, calls := range t.calls {
		if key.side == caller {
			all = append(all, calls...)
		}
	}
	return all
}

// holding returns a call with a leg that m belongs to, and the side of that leg.
func (t *callTable) holding(m *message.Message) (*call, side) {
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
