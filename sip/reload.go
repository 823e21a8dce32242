package sip

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// fixed holds the settings that only a restart can change.
type fixed struct {
	listen      []Listener
	mode        Mode
	resolver    netip.AddrPort
	timers      Timers
	connections int
}

func fixedIn(config Config) fixed {
	return fixed{slices.Clone(config.Listen), config.Mode, config.Resolver, config.Timers.withDefaults(), config.Limits.withDefaults().Connections}
}

// difference names a setting in which other differs from f, or returns "".
func (f fixed) difference(other fixed) string {
	isNew := func(l Listener) bool { return !slices.Contains(f.listen, l) }
	switch {
	case len(other.listen) != len(f.listen) || slices.ContainsFunc(other.listen, isNew):
		return "listeners"
	case other.mode != f.mode:
		return "mode"
	case other.resolver != f.resolver:
		return "resolver"
	case other.timers != f.timers:
		return "timers"
	case other.connections != f.connections:
		return "connection limit"
	}
	return ""
}

// Reload puts the Trunks, Routes, TLS and Limits of config in force for new
// calls; running calls keep what they began with. A trunk that keeps its name
// keeps its count of calls, the health of its targets and any demotion. Like Listen, Reload
// waits a moment for DNS.
//
// Each trunk that registers does so afresh, and one that no longer does is unregistered.
//
// It is an error to change Listen, Mode, Resolver, Timers or Limits.Connections,
// and an error changes nothing. The other fields are ignored.
func (s *Server) Reload(config Config) error {
	s.control.Lock()
	defer s.control.Unlock()
	if s.stopped {
		return errors.New("sip: the server has stopped")
	}
	if setting := s.fixed.difference(fixedIn(config)); setting != "" {
		return fmt.Errorf("sip: the %s cannot change without a restart", setting)
	}
	if config.TLS == nil && slices.ContainsFunc(config.Listen, func(l Listener) bool { return l.Transport == TLS }) {
		return errors.New("sip: TLS needs a certificate and key")
	}
	next, err := newRouting(config)
	if err != nil {
		return fmt.Errorf("sip: %w", err)
	}
	s.stack.Transport.SetServerTLS(config.TLS)
	s.install(next, config.Trunks)
	s.registrations.Use(next.All())
	return nil
}

// newRouting checks the trunks, routes and limits of config, and returns them as a table.
func newRouting(config Config) (*trunk.Table, error) {
	limits := config.Limits.withDefaults()
	table := trunk.NewTable(limits.Calls, limits.RequestsPerSecond)
	for _, t := range config.Trunks {
		served, err := t.inService()
		if err == nil {
			err = cmp.Or(table.Add(served), t.checkListeners(config.Listen))
		}
		if err != nil {
			return nil, fmt.Errorf("trunk %q: %w", t.Name, err)
		}
	}
	for _, route := range config.Routes {
		if err := table.AddRoute(trunk.Route(route)); err != nil {
			return nil, fmt.Errorf("route from %q to %q: %w", route.From, route.To, err)
		}
	}
	return table, nil
}

func (t Trunk) inService() (*trunk.Trunk, error) {
	shaping, shapingErr := t.Shaping.inService()
	account, accountErr := t.account()
	out := &trunk.Trunk{
		Name: t.Name, Media: t.Media, Probe: t.Probe, TLS: t.TLS, Username: t.Username, Password: t.Password,
		ForceRport: t.ForceRport, Headers: shape.NewNames(t.Headers), Quota: admission.NewQuota(t.MaxCalls, t.CallsPerSecond),
		Failover: slices.Clone(t.Failover), Demote: t.Demote.rule(), Shape: shaping, Account: account,
	}
	for _, source := range t.Sources {
		out.Sources = append(out.Sources, trunk.Source(source))
	}
	for _, to := range t.Targets {
		out.Targets = append(out.Targets, target.Target{
			Protocol: transport.Protocol(to.Transport), Host: to.Host, Port: to.Port, Priority: to.Priority, Weight: to.Weight,
		})
	}
	return out, cmp.Or(shapingErr, accountErr)
}

// checkListeners makes sure that each target can be sent to from a listener that the trunk may use.
func (t Trunk) checkListeners(listeners []Listener) error {
	if t.Listener != (Listener{}) {
		if !slices.Contains(listeners, t.Listener) {
			return errors.New("its listener is not one of the server's")
		}
		listeners = slices.DeleteFunc(slices.Clone(listeners), func(l Listener) bool { return l.Addr != t.Listener.Addr })
	}
	for _, to := range t.Targets {
		if !slices.ContainsFunc(listeners, to.isReachedFrom) {
			return fmt.Errorf("target %s needs a %s listener of the same IP version", to.Host, to.Transport)
		}
	}
	return nil
}

// install puts a table of those trunks in force, now that their listeners' ports are known.
func (s *Server) install(table *trunk.Table, trunks []Trunk) {
	for _, t := range trunks {
		if i := slices.Index(s.fixed.listen, t.Listener); i >= 0 {
			table.Named(t.Name).Listener = s.Addrs()[i].Addr
		}
	}
	s.router.Install(table)
}

func (t Target) isReachedFrom(l Listener) bool {
	addr, err := netip.ParseAddr(t.Host)
	isName := err != nil
	return l.Transport == t.Transport && (isName || l.Addr.Addr().Unmap().Is4() == addr.Unmap().Is4())
}
