package sip

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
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
// keeps its count of calls and the health of its targets. Like Listen, Reload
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
	previous := s.routing()
	next.quota.inherit(previous.quota)
	for _, t := range next.trunks {
		if old := s.lastNamed(t.Name); old != nil {
			t.quota.inherit(old.quota)
		}
	}
	s.transport.SetServerTLS(config.TLS)
	s.install(next)
	previous.close()
	return nil
}

// install puts a routing in force.
func (s *Server) install(next *routing) {
	inForce := make(chan struct{})
	defer close(inForce)
	s.watchTargets(next, inForce)
	// The one that was in force stays even if it has no call, for one may be starting.
	routings := slices.AppendSeq([]*routing{next}, s.routingsInUse)
	s.routings.Store(&routings)
}

// routing returns the one in force.
func (s *Server) routing() *routing { return (*s.routings.Load())[0] }

// routingsInUse yields the routing in force, and then any that a call still has, newest first.
func (s *Server) routingsInUse(yield func(*routing) bool) {
	for i, r := range *s.routings.Load() {
		if (i == 0 || r.calls.Load() > 0) && !yield(r) {
			return
		}
	}
}

// lastNamed returns the newest trunk of that name that is in use, or nil.
func (s *Server) lastNamed(name string) *trunk {
	for r := range s.routingsInUse {
		if t := r.named(name); t != nil {
			return t
		}
	}
	return nil
}
