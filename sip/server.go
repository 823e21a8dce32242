package sip

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// keepAlive is well within the time for which NATs remember an idle connection.
	keepAlive = 30 * time.Second
	// lookupGrace is how long Listen waits for DNS, so that the first calls find their targets.
	lookupGrace = 2 * time.Second
	// farewellT1s is how long Shutdown waits for peers, in units of T1: time to send a BYE four times.
	farewellT1s = 8
)

// Server takes SIP from its trunks and connects their calls.
type Server struct {
	role     role
	timers   Timers
	relay    *mediarelay.Relay
	onRecord func(*record.Call)
	log      *slog.Logger
	metrics  metrics

	transport    *transport.Layer
	transactions *transaction.Layer
	resolver     *target.Resolver
	limiter      *transport.Limiter
	routing      *routing
	calls        callTable
	quota        *quota

	// starting counts the calls on their way from a reader to the table.
	starting sync.WaitGroup
	shutdown sync.Once
}

// Listen binds the listeners and serves on them until Shutdown.
func Listen(config Config) (*Server, error) {
	if config.Relay == nil || len(config.Listen) == 0 {
		return nil, errors.New("sip: a media relay and at least one listener are needed")
	}
	routing, err := newRouting(config.Trunks, config.Routes)
	if err != nil {
		return nil, fmt.Errorf("sip: %w", err)
	}
	limits := config.Limits.withDefaults()
	s := &Server{
		timers:   config.Timers.withDefaults(),
		relay:    config.Relay,
		onRecord: config.OnRecord,
		log:      cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		limiter:  transport.NewLimiter(limits.RequestsPerSecond, burst(limits.RequestsPerSecond)),
		routing:  routing,
		quota:    newQuota(limits.Calls, 0),
	}
	s.role = b2bua{s}
	if config.Mode == Proxy {
		s.role = newProxy(s)
	}
	if err := s.bind(config, limits); err != nil {
		return nil, fmt.Errorf("sip: %w", err)
	}
	s.metrics = newMetrics(config.Metrics, s.quota)
	s.transactions = transaction.NewLayer(transaction.Config{
		// T2 and T4 keep the proportions of RFC 3261 table 4.
		Timers:  transaction.Timers{T1: s.timers.T1, T2: 8 * s.timers.T1, T4: 10 * s.timers.T1},
		Send:    s.transport.Send,
		Metrics: config.Metrics,
	})
	s.resolver = target.NewResolver(config.Resolver)
	s.watchTargets(config.Metrics)
	s.transport.Serve(s.receive)
	return s, nil
}

func (t Timers) withDefaults() Timers {
	t.T1 = cmp.Or(t.T1, 500*time.Millisecond)
	t.Failover = cmp.Or(t.Failover, 8*t.T1)
	t.Ring = cmp.Or(t.Ring, 3*time.Minute)
	t.MaxDuration = cmp.Or(t.MaxDuration, 12*time.Hour)
	t.MinSessionExpires = cmp.Or(t.MinSessionExpires, 90*time.Second)
	return t
}

func (l Limits) withDefaults() Limits {
	l.Calls = cmp.Or(l.Calls, 20_000)
	l.Connections = cmp.Or(l.Connections, 4096)
	l.RequestsPerSecond = cmp.Or(l.RequestsPerSecond, 5000)
	return l
}

// bind opens the listeners, and checks that they can reach every target.
func (s *Server) bind(config Config, limits Limits) (err error) {
	for _, t := range s.routing.trunks {
		if err := t.checkTargets(config.Listen); err != nil {
			return err
		}
	}
	listeners := make([]transport.Listener, len(config.Listen))
	for i, l := range config.Listen {
		listeners[i] = transport.Listener{
			Protocol:  transport.Protocol(l.Transport),
			Addr:      l.Addr,
			Advertise: netip.AddrPortFrom(l.Advertise, 0),
		}
	}
	s.transport, err = transport.Listen(transport.Config{
		Listen:      listeners,
		ServerTLS:   config.TLS,
		ClientTLS:   s.clientTLS,
		KeepAlive:   keepAlive,
		MaxAccepted: limits.Connections,
		Admit:       s.admit,
		Logger:      s.log,
		Metrics:     config.Metrics,
	})
	return err
}

// admit lets any datagram in, because refusing it takes no state. A connection
// is state, so only a trunk's hosts may open one.
func (s *Server) admit(protocol transport.Protocol, source netip.AddrPort) bool {
	return protocol == transport.UDP || s.routing.hasHost(source.Addr())
}

func (s *Server) clientTLS(remote netip.AddrPort) *tls.Config {
	if t := s.routing.trunkAt(remote); t != nil {
		return t.TLS
	}
	return nil
}

// Addrs returns the listeners as bound, in the order of Config.Listen.
func (s *Server) Addrs() []Listener {
	var bound []Listener
	for _, l := range s.transport.Listeners() {
		bound = append(bound, Listener{Transport: Transport(l.Protocol), Addr: l.Addr, Advertise: l.Advertise.Addr()})
	}
	return bound
}

// Shutdown refuses new calls, ends those in progress with BYE or CANCEL, and
// closes the listeners. It waits for peers to answer for 8×T1, or until ctx is
// done, which it reports as an error. Either way every record has been given to
// OnRecord when it returns.
func (s *Server) Shutdown(ctx context.Context) (err error) {
	s.shutdown.Do(func() {
		empty := s.calls.close()
		s.endCalls()
		select {
		case <-empty:
		case <-time.After(farewellT1s * s.timers.T1):
		case <-ctx.Done():
			err = ctx.Err()
		}
		s.routing.close()
		s.resolver.Close()
		err = errors.Join(err, s.transport.Close())
		s.starting.Wait()
		s.transactions.Close()
	})
	return err
}

// endCalls returns when every call in the table has its record.
func (s *Server) endCalls() {
	var ending sync.WaitGroup
	for _, c := range s.calls.all() {
		ending.Add(1)
		c.queue.Do(func() {
			defer ending.Done()
			c.abort(shuttingDown)
		})
	}
	ending.Wait()
}

func (s *Server) logPanic(value any, stack []byte) {
	s.log.Error("panic in SIP handling", "panic", value, "stack", string(stack))
}
