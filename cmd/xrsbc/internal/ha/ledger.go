package ha

import (
	"bytes"
	"encoding/json"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// recordStay is how long an ended call's record stays in Redis in place of its
// state. Should this node die before publishing it, the other one does.
const recordStay = 2 * time.Second

// ledger holds the calls that this node answers for: those that it runs or has
// saved, and for a moment those that have ended. The limits on calls bound it.
type ledger struct {
	calls map[string]*call
	// unsent holds those of which Redis has yet to hear the latest.
	unsent map[string]*call
	// leaving lists the ended calls whose records are in Redis, the earliest first.
	leaving []departure
}

type call struct {
	// state is the latest. An active node drops it once it has been copied.
	state []byte
	ended bool
	// doubted is the record of an end that a node which is cut off would also
	// see. It waits until Redis says that no other node has the call.
	doubted *record.Call
	// copied is set once another node may know of the call.
	copied bool
	// lost is set once another node is known to answer for it.
	lost bool
	// from and moved are a claim that Redis has yet to grant, and entry is as in change.
	from  string
	moved bool
	entry string
}

type departure struct {
	id string
	at time.Time
}

// recordFormat starts a state that is a call's record.
const recordFormat = "record 1\n"

// RecordIn returns the record that a state holds, or nil for a running call's.
func RecordIn(state []byte) *record.Call {
	rec := new(record.Call)
	if text, ok := bytes.CutPrefix(state, []byte(recordFormat)); ok && json.Unmarshal(text, rec) == nil {
		return rec
	}
	return nil
}

func isRecord(state []byte) bool { return bytes.HasPrefix(state, []byte(recordFormat)) }

// doubtful reports whether an end is one that no peer or operator asked for.
func doubtful(end record.End) bool {
	switch end.Reason {
	case record.Timeout, record.MediaTimeout, record.Shutdown, record.Recovered, record.Fault:
		return true
	}
	// A node that is cut off refuses a ringing call once it can reach none of its trunks.
	return end.Reason == record.Rejected && end.By != nil && *end.By == record.SBC
}

func (m *Member) inherit(kept map[string][]byte) {
	for id, state := range kept {
		c := &call{state: state, doubted: RecordIn(state), copied: true}
		c.ended = c.doubted != nil
		m.calls[id], m.unsent[id] = c, c
	}
}

// Keep saves a running call's state, on the disk and for the other node, and
// returns at once. An empty state forgets a call that will have no record.
func (m *Member) Keep(id string, state []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.calls[id]
	if c == nil {
		c = new(call)
		m.calls[id] = c
	}
	switch {
	case len(state) == 0 && (c.lost || !c.copied):
		m.drop(id)
	case !c.ended && !c.lost:
		c.state, c.ended = state, len(state) == 0
		m.host.Keep(id, state)
		m.queue(id, c)
	}
}

// End takes a call's record, and passes it on unless the call has moved. It returns at once.
func (m *Member) End(rec *record.Call) {
	if m.end(rec) {
		m.host.Record(rec)
	}
}

// end reports whether the record stands already.
func (m *Member) end(rec *record.Call) (stands bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c, certain := m.calls[rec.ID], !doubtful(rec.End)
	if c == nil {
		return true
	}
	if c.lost || !c.copied {
		delete(m.calls, rec.ID)
		delete(m.unsent, rec.ID)
		return certain || !c.lost
	}
	c.state, c.ended = nil, true
	m.queue(rec.ID, c)
	text, err := json.Marshal(rec)
	if err != nil {
		return true // for the store to complain of
	}
	c.state = append([]byte(recordFormat), text...)
	if certain {
		c.from = anyNode // Whichever node has the call, it is over.
	} else {
		c.doubted = rec
		m.host.Keep(rec.ID, c.state)
	}
	return certain
}

func (m *Member) queue(id string, c *call) {
	m.unsent[id] = c
	m.wake()
}

// drop forgets a call, on the disk too.
func (m *Member) drop(id string) {
	delete(m.calls, id)
	delete(m.unsent, id)
	m.host.Keep(id, nil)
}

// takeChanges returns a batch of what is unsent, and reports whether that is all.
func (m *Member) takeChanges(now time.Time) (changes []change, all bool) {
	for ; len(m.leaving) > 0 && now.After(m.leaving[0].at); m.leaving = m.leaving[1:] {
		if id := m.leaving[0].id; m.calls[id] != nil {
			m.unsent[id] = m.calls[id]
		}
	}
	all = true
	for id, c := range m.unsent {
		if len(changes) == maxBatch {
			return changes, false
		}
		if c.doubted != nil && !m.settled(now) {
			continue // The other node gets time to claim the call.
		}
		if !c.copied && m.unwritten != nil {
			all = false
			continue // Once tried, a call would have to stay here after its end, until Redis took it.
		}
		c.copied = true
		changes = append(changes, change{id: id, state: c.state, ended: c.ended, from: c.from, moved: c.moved, entry: c.entry})
		delete(m.unsent, id)
	}
	return changes, all
}

// retry puts back changes that may not have reached Redis.
func (m *Member) retry(changes []change) {
	for _, sent := range changes {
		if c := m.calls[sent.id]; c != nil && !c.lost {
			m.unsent[sent.id] = c
		}
	}
}

// settle acts on Redis's answer to a change, and returns a record that now stands.
func (m *Member) settle(sent change, now time.Time) (rec *record.Call) {
	c := m.calls[sent.id]
	if c == nil {
		return nil
	}
	if sent.refusal != "" {
		if c.from == sent.from { // Otherwise a claim is on its way.
			m.lose(sent.id, c, sent.refusal)
		}
		return nil
	}
	if c.entry = sent.entry; m.unsent[sent.id] != nil {
		if sent.moved && !c.ended {
			c.from, c.moved = "", false
		}
		return nil
	}
	c.from, c.moved = "", false
	switch {
	case c.ended && len(c.state) == 0:
		delete(m.calls, sent.id)
	case c.ended:
		rec, c.doubted, c.state = c.doubted, nil, nil
		m.leaving = append(m.leaving, departure{sent.id, now.Add(recordStay)})
	case m.role == active:
		c.state = nil
	}
	return rec
}

// lose gives up a call that another node answers for. owner is its owner key's value.
func (m *Member) lose(id string, c *call, owner string) {
	if c.ended && c.doubted == nil {
		delete(m.calls, id) // Its record has gone to the store.
		delete(m.unsent, id)
		return
	}
	m.log.Debug("another node answers for a call", "id", id, "other_node", owner[1:])
	m.drop(id)
	if !c.ended && m.role != standby {
		// It still runs here. If it has ended there, it will soon time out.
		m.calls[id] = &call{lost: true}
		m.superseded = m.superseded || owner[:1] == runningMark
	}
}
