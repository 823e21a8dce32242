package plugin

import (
	"container/list"
	"slices"
	"sync"

	"github.com/xrsbc/xrsbc/mediarelay"
)

// maxEnded bounds the ended calls that are remembered for their retransmissions.
// It is those of 32 s at 1,000 calls a second.
const maxEnded = 32_000

// leg names the dialogs between the host and one side, by their Call-ID and the From
// tag of the INVITE that made them. In a proxy both sides have the same two.
type leg struct {
	side        mediarelay.Side
	callID, tag string
}

// table finds the call of a message. A call's lock is taken before the table's,
// but for that of a new call, which nothing else can yet reach.
type table struct {
	maxRunning, maxEnded int
	// unrecorded counts the calls whose record has yet to be handed over.
	unrecorded sync.WaitGroup

	mu sync.Mutex
	// calls lists a leg's attempts in order. It has several if an INVITE was sent
	// again with a higher CSeq, as after a challenge or a redirection.
	calls   map[leg][]*call
	running int
	ended   list.List // of *call, oldest first
	closed  bool
}

// find returns the call of m, if any, and the side that sent the request which m is or responds to.
func (t *table) find(m message) (c *call, requester mediarelay.Side) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if attempts := t.calls[leg{mediarelay.Caller, m.dialog.callID, m.dialog.fromTag}]; attempts != nil {
		if i := slices.IndexFunc(attempts, func(c *call) bool { return c.cseq == m.CSeq }); i >= 0 {
			return attempts[i], mediarelay.Caller
		}
		return attempts[len(attempts)-1], mediarelay.Caller
	}
	if attempts := t.calls[leg{mediarelay.Callee, m.dialog.callID, m.dialog.toTag}]; attempts != nil {
		return attempts[len(attempts)-1], mediarelay.Callee
	}
	return nil, mediarelay.Caller
}

// add returns a new call for an INVITE, or the one that a retransmission has just
// made, or nil if the table is closed. A call for which there is no room is made all
// the same, to be refused and recorded.
func (t *table) add(invite message, create func(admitted bool) *call) *call {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return nil
	}
	key := callerLeg(invite)
	if attempts := t.calls[key]; attempts != nil && attempts[len(attempts)-1].cseq >= invite.CSeq {
		return attempts[len(attempts)-1]
	}
	c := create(t.running < t.maxRunning)
	if c.admitted {
		t.running++
	}
	t.calls[key] = append(t.calls[key], c)
	t.unrecorded.Add(1)
	return c
}

func callerLeg(invite message) leg {
	return leg{mediarelay.Caller, invite.dialog.callID, invite.dialog.fromTag}
}

// link lets c be found by one more leg.
func (t *table) link(c *call, key leg) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.calls[key] = append(t.calls[key], c)
}

// retire notes that c has ended. If that makes too many, it returns the oldest, to be forgotten.
func (t *table) retire(c *call) (oldest *call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.admitted {
		t.running--
	}
	c.place = t.ended.PushBack(c)
	if t.ended.Len() <= t.maxEnded {
		return nil
	}
	return t.ended.Remove(t.ended.Front()).(*call)
}

// remove takes out a call that has been retired.
func (t *table) remove(c *call, legs []leg) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ended.Remove(c.place)
	for _, key := range legs {
		t.calls[key] = slices.DeleteFunc(t.calls[key], func(other *call) bool { return other == c })
		if len(t.calls[key]) == 0 {
			delete(t.calls, key)
		}
	}
}

// close admits no more calls, and returns those that there are.
func (t *table) close() (all []*call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	for key, attempts := range t.calls {
		if key.side == mediarelay.Caller {
			all = append(all, attempts...)
		}
	}
	return all
}
