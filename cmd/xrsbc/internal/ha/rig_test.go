package ha

import (
	"io"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A cable joins one node to Redis, and can be cut.
type cable struct {
	net.Listener
	mu    sync.Mutex
	cut   bool
	conns []net.Conn
}

func newCable(t *testing.T, to string) *cable {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := &cable{Listener: listener}
	t.Cleanup(func() { listener.Close(); c.setCut(true) })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			c.join(near, to)
		}
	}()
	return c
}

func (c *cable) join(near net.Conn, to string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cut {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", to)
	if err != nil {
		near.Close()
		return
	}
	c.conns = append(c.conns, near, far)
	go func() { _, _ = io.Copy(near, far); near.Close() }()
	go func() { _, _ = io.Copy(far, near); far.Close() }()
}

func (c *cable) setCut(cut bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cut = cut
	for _, conn := range c.conns {
		conn.Close()
	}
	c.conns = nil
}

// A node is a member with a host whose calls are only their states.
type node struct {
	*Member
	t         *testing.T
	config    Config
	cable     *cable
	addressed atomic.Bool
	ahead     time.Duration // of its clock
	stop      func()

	mu            sync.Mutex
	running, disk map[string][]byte
	stored        []*record.Call
	startErr      error
	// freeing, unless nil, keeps Suspend from returning after the calls are saved, until it is closed.
	freeing chan struct{}
}

func newNode(t *testing.T, redis *testenv.Redis, name string, addressed bool) *node {
	n := &node{t: t, cable: newCable(t, redis.Addr), running: map[string][]byte{}, disk: map[string][]byte{}}
	n.config = Config{
		Group: "pair", Secret: "of-sixteen-letters", Node: name, Addresses: []netip.Addr{netip.MustParseAddr("198.51.100.10")},
		Redis: store.RedisConfig{URL: "redis://" + n.cable.Addr().String(), Timeout: time.Minute},
	}
	n.addressed.Store(addressed)
	return n
}

// newPair returns an active node and its standby, which have heard each other.
func newPair(t *testing.T) (a, b *node, redis *testenv.Redis) {
	redis = testenv.StartRedis(t)
	a, b = newNode(t, redis, "a", true).start(), newNode(t, redis, "b", false).start()
	a.awaitCause("")
	b.awaitCause("")
	return a, b, redis
}

func (n *node) locked(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	f()
}

func (n *node) start() *node {
	member, err := New(n.config, Host{
		Start: func(calls func() map[string][]byte) (err error) {
			states := calls()
			if n.locked(func() { err = n.startErr }); err == nil {
				for id, state := range states {
					n.run(id, state)
				}
			}
			return err
		},
		Suspend: n.suspend, Restore: n.run,
		Keep: func(id string, state []byte) {
			n.locked(func() {
				if n.disk[id] = state; len(state) == 0 {
					delete(n.disk, id)
				}
			})
		},
		Record: func(rec *record.Call) {
			n.locked(func() {
				n.stored = append(n.stored, rec)
				delete(n.disk, rec.ID)
			})
		},
		Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		n.t.Fatal(err)
	}
	member.wall = func() time.Time { return time.Now().Add(n.ahead) }
	member.missing = func(wanted []netip.Addr) ([]netip.Addr, error) {
		if n.addressed.Load() {
			return nil, nil
		}
		return wanted, nil
	}
	n.Member, n.stop = member, sync.OnceFunc(func() { _ = member.Close() })
	n.t.Cleanup(n.stop)
	if err := member.Start(maps.Clone(n.disk)); err != nil {
		n.t.Fatal(err)
	}
	return n
}

// run begins or changes a call.
func (n *node) run(id string, state []byte) {
	n.locked(func() { n.running[id] = state })
	n.Keep(id, state)
}

func (n *node) suspend(saved func()) {
	var was map[string][]byte
	var freeing chan struct{}
	n.locked(func() { was, freeing, n.running = n.running, n.freeing, map[string][]byte{} })
	for id, state := range was {
		n.Keep(id, state)
	}
	saved()
	if freeing != nil {
		<-freeing
	}
}

func (n *node) hangUp(id string, reason record.Reason) {
	n.locked(func() { delete(n.running, id) })
	n.End(&record.Call{ID: id, Node: n.config.Node, End: record.End{Reason: reason}})
}

// die loses the host, but for its disk.
func (n *node) die() {
	n.cable.setCut(true)
	n.stop()
	n.addressed.Store(false)
	clear(n.running)
}

func (n *node) comeBack() {
	n.cable.setCut(false)
	n.start()
}

func (n *node) await(what string, done func() bool) {
	n.t.Helper()
	testenv.Eventually(n.t, n.config.Node+" "+what, func() (ok bool) {
		n.locked(func() { ok = done() })
		return ok
	})
}

func (n *node) awaitStatus(what string, done func(Status) bool) {
	n.t.Helper()
	testenv.Eventually(n.t, n.config.Node+" "+what, func() bool { return done(n.Status()) })
}

// awaitCause waits for the calls to be unprotected for that reason, or protected if it is empty.
func (n *node) awaitCause(words string) {
	n.t.Helper()
	n.awaitStatus("to say "+words, func(s Status) bool {
		return s.Protected == (words == "") && (s.Protected || strings.Contains(*s.Cause, words))
	})
}

func (n *node) awaitCopies(count int) {
	n.t.Helper()
	n.awaitStatus("to have its copies", func(s Status) bool { return s.Copies == count })
}

// awaitRunning waits until the node is active with exactly those calls.
func (n *node) awaitRunning(ids ...string) {
	n.t.Helper()
	n.await("to run "+strings.Join(ids, " "), func() bool { return slices.Equal(slices.Sorted(maps.Keys(n.running)), ids) })
	n.awaitStatus("to be active", func(s Status) bool { return s.Role == "active" })
}

// checkStored waits until the node has nothing on its disk but these records, each as "ID reason".
func (n *node) checkStored(want ...string) {
	n.t.Helper()
	var got []string
	n.await("to settle its calls", func() bool {
		got = nil
		for _, rec := range n.stored {
			got = append(got, rec.ID+" "+string(rec.End.Reason))
		}
		return len(n.disk) == 0 && len(got) >= len(want)
	})
	if slices.Sort(got); !slices.Equal(got, want) {
		n.t.Errorf("%s stored %q, want %q", n.config.Node, got, want)
	}
}
