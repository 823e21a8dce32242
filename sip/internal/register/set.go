// Package register keeps the SBC registered with the providers of its trunks (RFC 3261 §10.2).
package register

import (
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// The states of a registration.
const (
	Registering = "registering"
	Registered  = "registered"
	Failed      = "failed"
)

// Status is how one trunk's registration stands, as sip.Registration describes.
type Status struct {
	State   string
	Target  string
	Expires time.Time
	Detail  string
	Retry   time.Time
}

// Set has a client for each trunk that registers. It is safe for concurrent use.
type Set struct {
	Stack *stack.Stack

	mu       sync.Mutex
	clients  []*client
	removing atomic.Int64 // the REGISTERs under way that remove a binding
}

// Use registers those of trunks that have an account, afresh, and unregisters any others.
func (s *Set) Use(trunks iter.Seq[*trunk.Trunk]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	unwanted := s.clients
	s.clients = nil
	for t := range trunks {
		if t.Account == nil {
			continue
		}
		var c *client
		if i := slices.IndexFunc(unwanted, func(c *client) bool { return c.name == t.Name }); i >= 0 {
			c = unwanted[i]
			unwanted = slices.Delete(unwanted, i, i+1)
		} else {
			c = s.newClient(t.Name)
		}
		s.clients = append(s.clients, c)
		c.queue.Run(func() { c.use(t) })
	}
	for _, c := range unwanted {
		c.queue.Run(func() {
			if held := c.stop(); held != nil {
				c.remove(held, nil)
			}
		})
	}
}

func (s *Set) newClient(name string) *client {
	c := &client{name: name, set: s, log: s.Stack.Log.With("trunk", name), callID: sipmsg.NewCallID()}
	c.status.Store(&Status{State: Registering})
	c.queue = s.Stack.Queues.NewQueue(func(value any, trace []byte) {
		s.Stack.LogPanic(value, trace, "trunk", name)
		c.abandon()
		c.fail(0, 0, "A fault in xrsbc itself, which the log has.")
	})
	return c
}

// Leave unregisters every trunk.
func (s *Set) Leave() { s.Use(slices.Values([]*trunk.Trunk{})) }

// Settled reports whether every binding that was to be removed has been, or given up on.
func (s *Set) Settled() bool { return s.removing.Load() == 0 }

// Close stops refreshing, and leaves the bindings for the next process to take over.
func (s *Set) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.clients {
		c.queue.Run(func() { c.stop() })
	}
	s.clients = nil
}

// Status returns that of a trunk, if it registers.
func (s *Set) Status(trunk string) (Status, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.clients, func(c *client) bool { return c.name == trunk }); i >= 0 {
		return *s.clients[i].status.Load(), true
	}
	return Status{}, false
}

var registeredDesc = prometheus.NewDesc("xrsbc_sip_trunk_registered",
	"For each trunk that registers, 1 while its provider holds the registration; otherwise 0.", []string{"trunk"}, nil)

// Describe is part of [prometheus.Collector].
func (*Set) Describe(out chan<- *prometheus.Desc) { out <- registeredDesc }

// Collect is part of [prometheus.Collector].
func (s *Set) Collect(out chan<- prometheus.Metric) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.clients {
		var value float64
		if c.status.Load().State == Registered {
			value = 1
		}
		out <- prometheus.MustNewConstMetric(registeredDesc, prometheus.GaugeValue, value, c.name)
	}
}
