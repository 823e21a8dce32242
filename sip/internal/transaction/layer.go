// Package transaction has the client and server transactions of RFC 3261 §17, as
// RFC 6026 amends them.
//
// A transaction has no lock and no goroutine. It belongs to its owner, normally one
// call's queue: its methods must be called there, and its callbacks run there.
package transaction

import (
	"errors"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// maxTransactions bounds the table. A call over UDP leaves four behind for up to
// 32 s, so this is enough for about 10,000 calls a second.
const maxTransactions = 1 << 20

// The ways in which a transaction fails, apart from its transport.
var (
	ErrTimeout = errors.New("no final response in time")
	ErrNoAck   = errors.New("no ACK for a 2xx response")
	ErrExists  = errors.New("the transaction exists already")
	ErrFull    = errors.New("no room for another transaction")
)

// Timers are the base values of RFC 3261 table 4.
type Timers struct {
	T1 time.Duration // the round-trip estimate
	T2 time.Duration // the longest gap between retransmissions
	T4 time.Duration // the longest that a message stays in the network
}

// Timeout returns 64×T1, the longest that a transaction waits for its peer.
func (t Timers) Timeout() time.Duration { return 64 * t.T1 }

// Config is what a Layer needs.
type Config struct {
	Timers Timers
	// Send has the contract of transport.Layer.Send.
	Send    func(f transport.Flow, data []byte, failed func(error))
	Metrics prometheus.Registerer
}

// Layer matches messages to transactions. It is safe for concurrent use.
type Layer struct {
	timers   Timers
	send     func(transport.Flow, []byte, func(error))
	repeated prometheus.Counter
	shed     prometheus.Counter

	mu      sync.Mutex
	room    int // the most transactions allowed; 0 once closed
	clients map[key]*Client
	servers map[key]*Server
}

// NewLayer returns a layer with no transactions. It must be closed.
func NewLayer(config Config) *Layer {
	with := promauto.With(config.Metrics)
	l := &Layer{
		timers: config.Timers,
		send:   config.Send,
		repeated: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_sip_retransmissions_total",
			Help: "SIP messages sent again because no reply came.",
		}),
		shed: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_sip_transaction_drops_total",
			Help: "SIP messages dropped because their call had too many waiting.",
		}),
		room:    maxTransactions,
		clients: map[key]*Client{},
		servers: map[key]*Server{},
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "xrsbc_sip_transactions",
		Help: "SIP transactions, including those that wait only for repeats.",
	}, func() float64 { return float64(l.Len()) })
	return l
}

// Timers returns the values in force.
func (l *Layer) Timers() Timers { return l.timers }

// Len returns the number of transactions.
func (l *Layer) Len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.clients) + len(l.servers)
}

// Close has every transaction's owner close it, and refuses new ones.
func (l *Layer) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.room = 0
	for _, c := range l.clients {
		c.owner.Do(c.Close)
	}
	for _, s := range l.servers {
		s.owner.Do(s.Close)
	}
}

// Deliver posts m to the owner of its transaction, and reports whether it has
// one. New requests, stray responses, the ACK of a 2xx and a CANCEL that matches
// no INVITE have none.
func (l *Layer) Deliver(m *sipmsg.Message, from transport.Flow) bool {
	peer := from.Remote.Addr()
	if !m.IsRequest() {
		c := find(l, l.clients, clientKey(m, peer))
		if c != nil {
			l.post(c.owner, func() { c.receive(m) })
		}
		return c != nil
	}
	k := serverKey(m, peer)
	if m.Method == sipmsg.Ack || m.Method == sipmsg.Cancel {
		k.method = sipmsg.Invite
	}
	s := find(l, l.servers, k)
	if s == nil && m.Method == sipmsg.Cancel {
		s = find(l, l.servers, serverKey(m, peer))
	}
	if s == nil || m.Method == sipmsg.Ack && !s.rejected.Load() {
		return false
	}
	l.post(s.owner, func() { s.receive(m, from) })
	return true
}

func (l *Layer) post(owner *queue.Queue, f func()) {
	if !owner.Post(f) {
		l.shed.Inc()
	}
}

func find[T any](l *Layer, table map[key]*T, k key) *T {
	l.mu.Lock()
	defer l.mu.Unlock()
	return table[k]
}

func insert[T any](l *Layer, table map[key]*T, k key, tx *T) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case table[k] != nil:
		return ErrExists
	case len(l.clients)+len(l.servers) >= l.room:
		return ErrFull
	}
	table[k] = tx
	return nil
}

func remove[T any](l *Layer, table map[key]*T, k key, tx *T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if table[k] == tx {
		delete(table, k)
	}
}
