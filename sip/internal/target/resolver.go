package target

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	// refreshInterval is how old an answer may grow before it is asked for again.
	// The system's resolver gives no TTLs; its cache, or the server's, keeps them.
	refreshInterval = 30 * time.Second
	// retryInterval is the same for a look-up that failed.
	retryInterval = 2 * time.Second

	// Peers choose the names in Contact and Route, so their cost has bounds.
	maxNames   = 4096 // remembered
	maxLookups = 64   // under way
	maxWaiters = 1024 // for one name
)

var errBusy = errors.New("too many DNS look-ups are under way")

// Resolver looks host names up. It is safe for concurrent use.
type Resolver struct {
	dns            *net.Resolver
	refresh, retry time.Duration

	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	names   map[Target]*name
	lookups int
}

// name is what is known of a host name, and who is waiting to hear.
type name struct {
	answer
	expires time.Time
	looking bool
	waiters []func([]transport.Addr, error)
}

// NewResolver returns a resolver that asks server, or the system's servers if
// that is zero. The hosts file counts either way.
func NewResolver(server netip.AddrPort) *Resolver {
	r := &Resolver{dns: &net.Resolver{PreferGo: true}, refresh: refreshInterval, retry: retryInterval, names: map[Target]*name{}}
	r.dns.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		if server.IsValid() {
			address = server.String()
		}
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err == nil {
			// The net package would wait out a cancelled query's timeout.
			context.AfterFunc(ctx, func() { conn.Close() })
		}
		return conn, err
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	return r
}

// Close fails the look-ups under way and waits for their callbacks.
func (r *Resolver) Close() {
	r.mu.Lock()
	r.cancel()
	r.mu.Unlock()
	r.running.Wait()
}

func (r *Resolver) lifetime(a answer) time.Duration {
	if a.err != nil {
		return r.retry
	}
	return r.refresh
}

// Resolve gives done the addresses of t in the order to try them, or an error.
// It never blocks, and neither may done, which runs before Resolve returns if
// the name is known and otherwise on another goroutine. Calls for one target are
// answered in order.
func (r *Resolver) Resolve(t Target, done func([]transport.Addr, error)) {
	if addr, ok := t.Addr(); ok {
		done([]transport.Addr{addr}, nil)
	} else if a, ok := r.recall(t, done); ok {
		a.give(done)
	}
}

func (a answer) give(done func([]transport.Addr, error)) {
	if len(a.choices) == 0 {
		done(nil, a.err)
	} else {
		done(arrange(nil, a.choices, everything, newRandom()), nil)
	}
}

// recall returns the answer to give now, or else leaves done waiting for one.
func (r *Resolver) recall(t Target, done func([]transport.Addr, error)) (answer, bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.ctx.Err(); err != nil {
		return answer{err: err}, true
	}
	n := r.names[t]
	if n == nil {
		r.makeRoom()
		n = &name{answer: answer{err: errBusy}}
		r.names[t] = n
	}
	if !n.looking && time.Now().After(n.expires) && r.lookups < maxLookups {
		n.looking = true
		r.lookups++
		r.running.Go(func() { r.update(t, n) })
	}
	switch {
	case len(n.waiters) == maxWaiters:
		return answer{err: errBusy}, true
	case len(n.waiters) > 0, n.looking && len(n.choices) == 0:
		n.waiters = append(n.waiters, done)
		return answer{}, false
	}
	return n.answer, true
}

func (r *Resolver) makeRoom() {
	for t, n := range r.names {
		if len(r.names) < maxNames {
			return
		}
		if !n.looking {
			delete(r.names, t)
		}
	}
}

func (r *Resolver) update(t Target, n *name) {
	a := r.lookup(r.ctx, t)
	r.mu.Lock()
	defer r.mu.Unlock()
	a = a.after(n.answer)
	n.answer, n.expires = a, time.Now().Add(r.lifetime(a))
	// A waiter stays on the list while it runs, so that no later call overtakes it.
	for ; len(n.waiters) > 0; n.waiters = n.waiters[1:] {
		done := n.waiters[0]
		r.mu.Unlock()
		a.give(done)
		r.mu.Lock()
	}
	n.waiters, n.looking = nil, false
	r.lookups--
}
