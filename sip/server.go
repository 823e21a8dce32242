package sip

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/defaults"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// keepAlive is well within the time for which NATs remember an idle connection.
	keepAlive = 30 * time.Second
	// lookupGrace is how long Listen and Reload wait for DNS, so that the first calls find their targets.
	lookupGrace = 2 * time.Second
)

// Server takes SIP from its trunks and connects their calls. It is safe for concurrent use.
type Server struct {
	role     role
	fixed    fixed
	timers   Timers
	relay    *mediarelay.Relay
	onRecord func(*record.Call)
	onState  func(id string, state []byte)
	onReport func(trunk string, body []byte) bool
	trace    func(Trace)
	log      *slog.Logger
	metrics  metrics

	transport    *transport.Layer
	transactions *transaction.Layer
	resolver     *target.Resolver
	// routings holds the routing in force, and then the earlier ones that calls may still use.
	routings atomic.Pointer[[]*routing]
	calls    callTable
	load     *load

	// starting counts the calls on their way from a reader to the table.
	starting sync.WaitGroup
	draining atomic.Bool

	control sync.Mutex // serialises Reload, Suspend and Shutdown
	stopped bool
}

// Listen binds the listeners, and serves on them until Shutdown or Suspend.
func Listen(config Config) (*Server, error) { return listen(config, timing{}) }

// timing is what tests replace, so as not to race with real time. The zero value replaces nothing.
type timing struct {
	afterFunc      func(time.Duration, func()) *time.Timer
	connectTimeout time.Duration
}

func listen(config Config, timing timing) (*Server, error) {
	if config.Relay == nil || len(config.Listen) == 0 {
		return nil, errors.New("sip: a media relay and at least one listener are needed")
	}
	first, err := newRouting(config)
	if err != nil {
		return nil, fmt.Errorf("sip: %w", err)
	}
	s := &Server{
		fixed:    fixedIn(config),
		timers:   config.Timers.withDefaults(),
		relay:    config.Relay,
		onRecord: config.OnRecord,
		onState:  config.OnState,
		onReport: config.OnReport,
		trace:    config.Trace,
		log:      cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		resolver: target.NewResolver(config.Resolver),
		load:     newLoad(),
	}
	s.routings.Store(new([]*routing))
	s.role = b2bua{s}
	if config.Mode == Proxy {
		s.role = newProxy(s, config.Secret)
	}
	if err := s.bind(config, timing.connectTimeout); err != nil {
		return nil, fmt.Errorf("sip: %w", err)
	}
	s.transactions = transaction.NewLayer(transaction.Config{
		// T2 and T4 keep the proportions of RFC 3261 table 4.
		Timers:    transaction.Timers{T1: s.timers.T1, T2: 8 * s.timers.T1, T4: 10 * s.timers.T1},
		Send:      s.transport.Send,
		Metrics:   config.Metrics,
		AfterFunc: timing.afterFunc,
	})
	s.install(first)
	s.metrics = newMetrics(config.Metrics, s)
	s.restore(config.Restore)
	s.transport.Serve(s.receive)
	return s, nil
}

func (t Timers) withDefaults() Timers {
	t.T1 = cmp.Or(t.T1, defaults.T1)
	t.Failover = cmp.Or(t.Failover, 8*t.T1)
	t.Ring = cmp.Or(t.Ring, defaults.Ring)
	t.MaxDuration = cmp.Or(t.MaxDuration, defaults.MaxDuration)
	t.MinSessionExpires = cmp.Or(t.MinSessionExpires, defaults.MinSessionExpires)
	return t
}

func (l Limits) withDefaults() Limits {
	l.Calls = cmp.Or(l.Calls, defaults.Calls)
	l.Connections = cmp.Or(l.Connections, defaults.Connections)
	l.RequestsPerSecond = cmp.Or(l.RequestsPerSecond, defaults.RequestsPerSecond)
	return l
}

// bind opens the listeners.
func (s *Server) bind(config Config, connectTimeout time.Duration) (err error) {
	listeners := make([]transport.Listener, len(config.Listen))
	for i, l := range config.Listen {
		listeners[i] = transport.Listener{
			Protocol:  transport.Protocol(l.Transport),
			Addr:      l.Addr,
			Advertise: netip.AddrPortFrom(l.Advertise, 0),
		}
	}
	settings := transport.Config{
		Listen:         listeners,
		ServerTLS:      config.TLS,
		ClientTLS:      s.clientTLS,
		KeepAlive:      keepAlive,
		ConnectTimeout: connectTimeout,
		MaxAccepted:    s.fixed.connections,
		Admit:          s.admit,
		Screen:         s.screen,
		Logger:         s.log,
		Metrics:        config.Metrics,
	}
	if s.trace != nil {
		settings.Trace = s.traceSIP
	}
	s.transport, err = transport.Listen(settings)
	return err
}

// admit lets any datagram in, because refusing it takes no state. A connection
// is state, so only a trunk's hosts may open one.
func (s *Server) admit(protocol transport.Protocol, source netip.AddrPort) bool {
	if protocol == transport.UDP {
		return true
	}
	for r := range s.routingsInUse {
		if r.hasHost(source.Addr()) {
			return true
		}
	}
	return false
}

func (s *Server) clientTLS(remote netip.AddrPort) *tls.Config {
	for r := range s.routingsInUse {
		if t := r.trunkAt(remote); t != nil {
			return t.TLS
		}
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

// logPanic logs a fault, with the attributes that say what it struck.
func (s *Server) logPanic(value any, stack []byte, about ...any) {
	s.log.Error("panic in SIP handling", append(about, "panic", value, "stack", string(stack))...)
}
