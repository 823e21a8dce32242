// Package sip is the signalling half of the SBC: a back-to-back user agent or
// a record-routing proxy between trunks, with the media of each call carried
// by a [mediarelay.Relay]. docs/sip.md describes what peers see of it.
package sip

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/call"
	"github.com/xrsbc/xrsbc/sip/internal/register"
	"github.com/xrsbc/xrsbc/sip/internal/role"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/standing"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// keepAlive is well within the time for which NATs remember an idle connection.
const keepAlive = 30 * time.Second

// Server takes SIP from its trunks and connects their calls. It is safe for concurrent use.
type Server struct {
	fixed    fixed
	onReport func(trunk string, body []byte) bool
	trace    func(Trace)

	stack     stack.Stack
	router    trunk.Router
	gate      *admission.Gate
	calls     call.Table
	env       call.Env
	restorer  saved.Restorer
	strangers *strangers

	registrations register.Set

	receiving sync.RWMutex // held for reading while a message is handed to its call

	control sync.Mutex // serialises Reload, Suspend and Shutdown
	stopped bool
}

func init() {
	saved.SIPRestorer = func(server any) *saved.Restorer { return &server.(*Server).restorer }
}

// Listen binds the listeners, and serves on them until Shutdown or Suspend.
func Listen(config Config) (*Server, error) {
	return listen(config, timing{afterFunc: time.AfterFunc, maxChallenged: 10_000})
}

// timing is what tests replace, so as not to race with real time or take long to reach a bound.
type timing struct {
	afterFunc      func(time.Duration, func()) *time.Timer
	connectTimeout time.Duration
	admission      admission.Tuning
	maxChallenged  int32
}

func listen(config Config, timing timing) (*Server, error) {
	if config.Relay == nil || len(config.Listen) == 0 {
		return nil, errors.New("sip: a media relay and at least one listener are needed")
	}
	first, err := newRouting(config)
	if err != nil {
		return nil, fmt.Errorf("sip: %w", err)
	}
	log, timers := cmp.Or(config.Logger, slog.New(slog.DiscardHandler)), config.Timers.withDefaults()
	s := &Server{fixed: fixedIn(config), onReport: config.OnReport, trace: config.Trace, gate: admission.NewGate(timing.admission)}
	s.router = trunk.Router{Resolver: target.NewResolver(config.Resolver), Log: log, Probe: s.stack.Probe}
	if tell := config.OnDemotion; tell != nil {
		s.router.OnStanding = func(trunk string, c standing.Change) { tell(demotionOf(trunk, c)) }
	}
	s.strangers = newStrangers()
	s.stack = stack.Stack{Failover: timers.Failover, PostDial: timers.PostDial, Log: log}
	if err := s.bind(config, timing.connectTimeout); err != nil {
		return nil, fmt.Errorf("sip: %w", err)
	}
	s.stack.Queues = queue.NewPool(timing.afterFunc)
	s.stack.Transactions = transaction.NewLayer(transaction.Config{
		// T2 and T4 keep the proportions of RFC 3261 table 4.
		Timers:  transaction.Timers{T1: timers.T1, T2: 8 * timers.T1, T4: 10 * timers.T1},
		Send:    s.stack.Transport.Send,
		Metrics: config.Metrics,
	})
	s.env = call.Env{
		Stack: &s.stack, Gate: s.gate, Table: &s.calls, Relay: config.Relay,
		Mode: config.Mode.String(), Role: role.B2BUA(s.stack.Transport, s.gate, s.calls.Parties),
		Ring: timers.Ring, MaxDuration: timers.MaxDuration, MinSessionExpires: timers.MinSessionExpires, MaxChallenged: timing.maxChallenged,
		OnRecord: config.OnRecord, OnState: config.OnState, Intercept: s.interceptReport, Recorder: config.Recorder,
	}
	if config.Mode == Proxy {
		s.env.Role = role.Proxy(s.stack.Transport, s.gate, s.calls.Parties, config.Secret)
	}
	if s.trace != nil {
		s.env.OnRTCP = s.traceRTCP
	}
	s.install(first, config.Trunks)
	s.registrations.Stack = &s.stack
	s.registerMetrics(config.Metrics)
	s.restorer = saved.Restorer{Kind: "SIP", Log: log, Save: s.env.Save, Resume: func(id string, state []byte) (string, error) {
		return s.env.Resume(s.router.Table(), id, state)
	}}
	s.restorer.RestoreAll(config.Restore)
	s.stack.Transport.Serve(s.receive)
	s.registrations.Use(first.All())
	return s, nil
}

// bind opens the listeners.
func (s *Server) bind(config Config, connectTimeout time.Duration) (err error) {
	settings := transport.Config{
		ServerTLS:      config.TLS,
		ClientTLS:      s.router.ClientTLS,
		KeepAlive:      keepAlive,
		ConnectTimeout: connectTimeout,
		MaxAccepted:    s.fixed.connections,
		Admit:          s.admit,
		Screen:         s.screen,
		Logger:         s.stack.Log,
		Metrics:        config.Metrics,
	}
	for _, l := range config.Listen {
		if l.AdvertiseName != "" && !isHost(l.AdvertiseName) {
			return fmt.Errorf("%q is not a host name to advertise", l.AdvertiseName)
		}
		settings.Listen = append(settings.Listen, transport.Listener{
			Protocol: transport.Protocol(l.Transport), Addr: l.Addr, Advertise: l.Advertise, Name: l.AdvertiseName,
		})
	}
	if s.trace != nil {
		settings.Trace = s.traceSIP
	}
	if config.Recorder != nil {
		settings.Tap = s.tap
	}
	s.stack.Transport, err = transport.Listen(settings)
	return err
}

// Addrs returns the listeners as bound, in the order of Config.Listen.
func (s *Server) Addrs() []Listener {
	var bound []Listener
	for _, l := range s.stack.Transport.Listeners() {
		bound = append(bound, Listener{Transport: Transport(l.Protocol), Addr: l.Addr, Advertise: l.Advertise, AdvertiseName: l.Name})
	}
	return bound
}
