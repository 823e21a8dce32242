package ha

import (
	"cmp"
	"context"
	"crypto/rand"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// beatInterval is the longest time between two exchanges with Redis, and
	// gatherTime the shortest, unless a whole batch waits.
	beatInterval = 100 * time.Millisecond
	gatherTime   = 10 * time.Millisecond
	// sweepInterval is how often the copies are looked through.
	sweepInterval = time.Second
	// A start and a stop wait this long for Redis.
	firstExchangeWait = time.Second
	lastExchangeWait  = 2 * time.Second
)

// link is how the exchanges with Redis are going.
type link struct {
	// reached is set if the latest went well, and fault if it did not.
	reached bool
	fault   error
	// unwritten is why the latest calls could not be written. It is apart from fault,
	// since a Redis that is out of memory still takes heartbeats.
	unwritten error
	// failed is when one last failed. level is when the latest began that left
	// nothing to write or to read.
	failed, level time.Time
	// answered is when the latest ended well.
	answered time.Time
}

// settled reports whether Redis has worked for long enough for every living node to be back.
func (l *link) settled(now time.Time) bool { return l.reached && now.Sub(l.failed) > silence }

// outage returns what keeps calls from being copied, if anything does.
func (l *link) outage() error { return cmp.Or(l.fault, l.unwritten) }

func (m *Member) wake() {
	select {
	case m.work <- struct{}{}:
	default:
	}
}

// keepInStep does all the talking to Redis, so that no call and no takeover waits for it.
func (m *Member) keepInStep(ctx context.Context) {
	process, swept := rand.Text(), time.Now()
	for ctx.Err() == nil {
		began := time.Now()
		bounded, cancel := context.WithTimeout(ctx, m.redis.timeout)
		level, err := m.exchange(bounded, process)
		m.note(began, level, err)
		if err == nil && began.Sub(swept) > sweepInterval {
			swept = began
			m.sweep(bounded)
		}
		cancel()
		switch {
		case err != nil:
			wait.Sleep(ctx, beatInterval)
		case level && wait.Sleep(ctx, gatherTime):
			select {
			case <-ctx.Done():
			case <-m.work:
			case <-time.After(beatInterval - gatherTime):
			}
		}
	}
}

func (m *Member) note(began time.Time, level bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.reached, m.fault = err == nil, err; err != nil {
		m.failed = time.Now()
		for _, p := range m.peers {
			p.cursor = "" // Another server may answer next, whose IDs are lower.
		}
		return
	}
	if m.answered = time.Now(); level {
		m.level = began
	}
}

func (m *Member) sweep(ctx context.Context) {
	m.mu.Lock()
	m.forgetStale(time.Now())
	m.mu.Unlock()
	m.rescueRecords(ctx)
}

// exchange writes, beats and reads, in that order: a node that says "standby" has
// written all its calls, and one that hears this then reads them all. It reports
// whether nothing is left to do.
func (m *Member) exchange(ctx context.Context, process string) (level bool, err error) {
	var changes []change
	m.mu.Lock()
	// While Redis is away nothing is sent, so the calls of that time are known to be this node's alone.
	if m.reached {
		if changes, level = m.takeChanges(time.Now()); len(changes) == 0 {
			m.unwritten = nil
		}
	}
	// A standby's entries wait for the active node, but only while it has the calls. Left
	// for longer than their owner keys last, they would pass for calls that are running.
	own := heartbeat{Role: m.role, Process: process, trim: m.role == active || len(m.calls) == 0}
	if own.Role == standby && !level {
		own.Role = changing
	}
	m.mu.Unlock()

	if err := m.write(ctx, changes); err != nil {
		return false, err
	}
	own.At = m.wall()
	heard, err := m.redis.beat(ctx, own)
	if err != nil {
		return false, err
	}
	m.mu.Lock()
	m.hear(heard, own, m.wall())
	m.mu.Unlock()
	// Only this goroutine changes the table of peers.
	for name, p := range m.peers {
		all, err := m.read(ctx, name, p)
		if err != nil {
			return false, err
		}
		level = level && all
	}
	return level, nil
}

func (m *Member) write(ctx context.Context, changes []change) error {
	if len(changes) == 0 {
		return nil
	}
	err := m.redis.write(ctx, changes)
	var standing []*record.Call
	m.mu.Lock()
	if m.unwritten = err; err != nil {
		m.retry(changes)
		changes = nil
	}
	for _, sent := range changes {
		if rec := m.settle(sent, time.Now()); rec != nil {
			standing = append(standing, rec)
		}
	}
	m.mu.Unlock()
	for _, rec := range standing {
		m.host.Record(rec)
	}
	return err
}

// read follows one node's stream, and reports whether it reached the end.
func (m *Member) read(ctx context.Context, name string, p *peer) (all bool, err error) {
	if p.role == "" {
		return true, nil // The status tells of its secret.
	}
	entries, cursor, forged, err := m.redis.read(ctx, name, p.cursor)
	if err != nil {
		return false, err
	}
	if forged > 0 {
		m.log.Warn("copies of calls in Redis are not under ha.secret, and are passed over", "other_node", name, "copies", forged)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	p.cursor = cursor
	for _, e := range entries {
		m.learn(name, e, time.Now())
	}
	return len(entries)+forged < maxBatch, nil
}

// catchUp waits until Redis has all that was unsent and this node all that Redis
// has, unless Redis fails or patience runs out.
func (m *Member) catchUp(patience time.Duration) {
	began := time.Now()
	m.await(func() bool {
		frozen := m.reached && time.Since(m.answered) > silence
		return m.level.After(began) || m.outage() != nil || frozen || time.Since(began) > patience
	})
}

// await asks for exchanges until done, which is called under the lock, reports true.
func (m *Member) await(done func() bool) {
	for {
		m.mu.Lock()
		finished := done()
		m.mu.Unlock()
		if finished {
			return
		}
		m.wake()
		time.Sleep(gatherTime / 4)
	}
}
