package sip

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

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
	s.router.Install(next)
	return nil
}

// newRouting checks the trunks, routes and limits of config, and returns them as a table.
func newRouting(config Config) (*trunk.Table, error) {
	limits := config.Limits.withDefaults()
	table := trunk.NewTable(limits.Calls, limits.RequestsPerSecond)
	for _, t := range config.Trunks {
		if err := table.Add(t.inService()); err != nil {
			return nil, fmt.Errorf("trunk %q: %w", t.Name, err)
		}
	}
	for _, route := range config.Routes {
		if err := table.AddRoute(trunk.Route(route)); err != nil {
			return nil, fmt.Errorf("route from %q to %q: %w", route.From, route.To, err)
		}
	}
	for _, t := range config.Trunks {
		for _, to := range t.Targets {
			if !slices.ContainsFunc(config.Listen, to.isReachedFrom) {
				return nil, fmt.Errorf("trunk %q: target %s needs a %s listener of the same IP version", t.Name, to.Host, to.Transport)
			}
		}
	}
	return table, nil
}

func (t Trunk) inService() *trunk.Trunk {
	out := &trunk.Trunk{
		Name: t.Name, Media: t.Media, Probe: t.Probe, TLS: t.TLS, Username: t.Username, Password: t.Password,
		ForceRport: t.ForceRport, Headers: t.Headers, Quota: admission.NewQuota(t.MaxCalls, t.CallsPerSecond),
		Failover: slices.Clone(t.Failover), Demote: t.Demote.rule(),
	}
	for _, source := range t.Sources {
		out.Sources = append(out.Sources, trunk.Source(source))
	}
	for _, to := range t.Targets {
		out.Targets = append(out.Targets, target.Target{
			Protocol: transport.Protocol(to.Transport), Host: to.Host, Port: to.Port, Priority: to.Priority, Weight: to.Weight,
		})
	}
	return out
}

func (t Target) isReachedFrom(l Listener) bool {
	addr, err := netip.ParseAddr(t.Host)
	isName := err != nil
	return l.Transport == t.Transport && (isName || l.Addr.Addr().Unmap().Is4() == addr.Unmap().Is4())
}
