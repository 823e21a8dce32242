package ha

import (
	"context"
	"errors"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/store"
)

const (
	// silence is how long a node's heartbeat may be missing before it counts as lost.
	silence = 2 * time.Second
	// maxPeers and maxCopies bound what is followed. A group is meant to be a pair.
	maxPeers  = 8
	maxCopies = 1 << 17
	// clockTolerance is how far two clocks may differ and be taken as one, since the
	// difference is only known to within the time of an exchange.
	clockTolerance = time.Second
)

// followed is what is known of the other nodes.
type followed struct {
	peers  map[string]*peer
	copies map[string]callCopy
	// twin is set while another process beats under this node's name.
	twin bool
}

type peer struct {
	// role is empty if the heartbeat is under another secret.
	role role
	// silent is by the latest exchange, however long ago that was.
	silent bool
	// behind is how much earlier its clock reads than this node's.
	behind time.Duration
	cursor string
}

// callCopy is the latest state of another node's call.
type callCopy struct {
	node  string
	state []byte
	read  time.Time
}

// hear notes the heartbeats that an exchange brought. now is by the wall clock.
func (m *Member) hear(heard map[string]heartbeat, own heartbeat, now time.Time) {
	last, beaten := heard[m.cfg.Node]
	m.twin = beaten && m.reached && last.Process != own.Process && last.age < silence
	delete(heard, m.cfg.Node)
	for name, p := range m.peers {
		if _, known := heard[name]; known {
			continue
		}
		if !p.silent {
			m.failed = time.Now() // Redis has been emptied, which says nothing of that node.
		}
		if p.silent = true; !m.hasCopiesOf(name) {
			delete(m.peers, name) // to leave room for a node of another name
		}
	}
	for name, h := range heard {
		p := m.peers[name]
		if p == nil && len(m.peers) == maxPeers {
			continue
		}
		if prompt := now.Sub(own.At) < clockTolerance/2; p == nil {
			p = &peer{behind: now.Add(-h.age).Sub(h.At)}
			m.peers[name] = p
		} else if prompt && h.Role != "" {
			p.behind = now.Add(-h.age).Sub(h.At)
		}
		p.role, p.silent = h.Role, h.age >= silence
	}
}

func (m *Member) hasCopiesOf(node string) bool {
	for _, c := range m.copies {
		if c.node == node {
			return true
		}
	}
	return false
}

// learn takes an entry of another node's stream.
func (m *Member) learn(node string, e entry, now time.Time) {
	if e.owner != "" && e.owner[1:] != node {
		if m.copies[e.id].node == node {
			delete(m.copies, e.id) // The call has moved on since.
		}
		return
	}
	if c := m.calls[e.id]; c != nil && !c.lost {
		if c.from != "" || e.owner == "" && m.role != standby {
			return // This node's claim is the later one.
		}
		m.lose(e.id, c, runningOr(e.owner, node))
	}
	switch _, known := m.copies[e.id]; {
	case len(e.state) == 0:
		delete(m.copies, e.id)
	case known || len(m.copies) < maxCopies:
		m.copies[e.id] = callCopy{node, e.state, now}
	default:
		m.log.Error("the other node has too many calls to follow them all", "limit", maxCopies)
	}
}

// runningOr returns owner, or else what the owner key of a call that node runs would hold.
func runningOr(owner, node string) string {
	if owner == "" {
		return runningMark + node
	}
	return owner
}

// forgetStale drops the copies that a running node has stopped renewing: the
// entry that told of their end was trimmed or lost before it could be read.
func (m *Member) forgetStale(now time.Time) {
	for id, c := range m.copies {
		if p := m.peers[c.node]; p.role == active && !p.silent && now.Sub(c.read) > entryLife && m.settled(now) {
			delete(m.copies, id)
		}
	}
}

// claim makes other nodes' running calls this one's, and returns their states. It
// takes them all if the addresses have just moved here, and otherwise only those
// that no node runs. Redis is not told until sendClaims.
func (m *Member) claim(all bool) map[string][]byte {
	states := map[string][]byte{}
	settled := m.settled(time.Now())
	for id, c := range m.copies {
		p := m.peers[c.node]
		if isRecord(c.state) || m.calls[id] != nil || !all && (!settled || p.role != standby && !p.silent) {
			continue
		}
		if p.behind.Abs() > clockTolerance {
			c.state = saved.Shift(c.state, p.behind)
		}
		states[id] = c.state
		m.calls[id] = &call{state: c.state, copied: true, from: c.node, moved: true}
		delete(m.copies, id)
	}
	return states
}

// rescueRecords publishes those that a node left in Redis as it fell silent, unless it did.
func (m *Member) rescueRecords(ctx context.Context) {
	m.mu.Lock()
	left := map[string][]byte{}
	for id, c := range m.copies {
		if isRecord(c.state) && m.peers[c.node].silent && m.settled(time.Now()) {
			left[id] = c.state
		}
	}
	m.mu.Unlock()
	for id, state := range left {
		_, err := m.records.Get(ctx, id)
		if rec := RecordIn(state); errors.Is(err, store.ErrNotFound) && rec != nil {
			m.host.Record(rec)
		} else if err != nil {
			return // until the next exchange
		}
		m.mu.Lock()
		delete(m.copies, id)
		m.mu.Unlock()
	}
}
