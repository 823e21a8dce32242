package ha

import (
	"context"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

const (
	// addressPoll is how often the addresses are looked for.
	addressPoll = 25 * time.Millisecond
	// retryWait is the pause after a failure to become active. An IPv6 address
	// cannot be bound until duplicate address detection ends (RFC 4862 §5.4).
	retryWait = 250 * time.Millisecond
	// In a planned switch the other node saves its calls once more. A takeover
	// waits noticeTime for it to begin, and up to handoverTime in all, since the
	// calls are silent meanwhile. docs/standby.md lists what an older copy lacks.
	noticeTime   = 100 * time.Millisecond
	handoverTime = 200 * time.Millisecond
)

// followAddresses keeps the node active while it has the addresses, and only then.
func (m *Member) followAddresses(ctx context.Context) {
	reported := ""
	for wait.Sleep(ctx, addressPoll) {
		present := m.hasAddresses()
		m.mu.Lock()
		was, superseded := m.role, m.superseded
		m.mu.Unlock()

		var err error
		switch {
		case was == standby && present:
			err = m.activate(true)
		case was == standby:
		case !present:
			m.log.Warn("the addresses have gone, so this node saves its calls and stands by", "missing_addresses", m.absent)
			m.yield()
		case superseded:
			// Starting again stops all that is under way for those calls, such as a BYE.
			m.log.Warn("another node has taken calls that ran here, so this one lets them go; both have had the addresses")
			m.yield()
			err = m.activate(false)
		default:
			m.adopt()
		}
		if err != nil {
			wait.Sleep(ctx, retryWait)
		}
		reported = m.report(reported)
	}
}

// hasAddresses keeps its last answer if the host gives none.
func (m *Member) hasAddresses() bool {
	absent, err := m.missing(m.cfg.Addresses)
	m.mu.Lock()
	defer m.mu.Unlock()
	if err != nil {
		m.log.Error("cannot list the host's addresses", "error", err)
		return m.role == active
	}
	if m.absent = absent; len(absent) > 0 {
		m.failure = nil
	}
	return len(absent) == 0
}

// awaitHandover gives a node that still runs a moment to copy its calls as they are now.
func (m *Member) awaitHandover() {
	began := time.Now()
	m.await(func() bool {
		patience, handed := noticeTime, m.level.After(began)
		for _, p := range m.peers {
			if !p.silent && p.role != standby {
				handed = false
			}
			if !p.silent && p.role == changing {
				patience = handoverTime
			}
		}
		return handed || m.fault != nil || time.Since(began) > patience
	})
}

// activate starts the host with this node's saved calls and those that it can
// claim. moved says that the addresses have just come from another node.
func (m *Member) activate(moved bool) error {
	began := time.Now()
	var handover sync.WaitGroup
	if moved {
		handover.Go(m.awaitHandover)
	}
	defer handover.Wait()
	var calls, taken int
	err := m.host.Start(func() (states map[string][]byte) {
		handover.Wait()
		states, taken = m.gather(moved)
		calls = len(states)
		return states
	})
	m.sendClaims()
	if err != nil {
		m.standBy(err)
		return err
	}
	m.setRole(active)
	if moved {
		m.takeovers.Inc()
	}
	m.log.Info("active", "group", m.cfg.Group, "calls", calls, "from_other_node", taken, "took", time.Since(began).Round(time.Millisecond))
	return nil
}

// gather returns the states of the calls to start with, and how many of them were another node's.
func (m *Member) gather(moved bool) (states map[string][]byte, taken int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.role = changing
	taken = len(m.claim(moved))
	states = map[string][]byte{}
	for id, c := range m.calls {
		if c.ended {
			continue
		}
		if states[id] = c.state; moved {
			c.from, c.moved = anyNode, true
		}
	}
	return states, taken
}

// sendClaims queues those that Redis has yet to grant. It follows the resuming of the calls,
// since most claims then go with a call's new state, and the old need not be copied again.
func (m *Member) sendClaims() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for id, c := range m.calls {
		if c.from != "" && !c.ended {
			m.queue(id, c)
		}
	}
}

// adopt goes on with the calls that another node has left since this one became active.
func (m *Member) adopt() {
	m.mu.Lock()
	states := m.claim(false)
	m.mu.Unlock()
	for id, state := range states {
		m.host.Restore(id, state)
	}
	if len(states) > 0 {
		m.sendClaims()
		m.log.Info("took calls that the other node left", "calls", len(states))
	}
}

func (m *Member) yield() {
	m.setRole(changing)
	m.host.Suspend(func() { m.standBy(nil) })
}

// standBy leaves the calls saved, for whichever node is active next. failure is why, if it is not by choice.
func (m *Member) standBy(failure error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.role, m.superseded, m.failure = standby, false, failure
	for id, c := range m.calls {
		switch {
		case c.ended:
		case len(c.state) == 0:
			m.drop(id)
		case c.from == anyNode:
			c.from, c.moved = "", false // It no longer has the addresses to back the claim.
		}
	}
	m.wake()
}

func (m *Member) setRole(r role) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.role, m.failure = r, nil
	m.wake()
}
