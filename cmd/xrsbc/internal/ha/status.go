package ha

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Status is a member as the operator sees it.
type Status struct {
	Group string `json:"group"`
	// Role is "active" or "standby".
	Role string `json:"role"`
	// Protected says whether the calls would outlive the active node. If not, Cause says why.
	Protected bool    `json:"protected"`
	Cause     *string `json:"cause"`
	// MissingAddresses are what keeps a standby from being active.
	MissingAddresses []netip.Addr `json:"missing_addresses"`
	// Copies counts the other node's calls that this one could go on with.
	Copies int `json:"copies"`
	// RecordsWaiting counts those that wait for Redis to say that no other node has the call.
	RecordsWaiting int `json:"records_waiting"`
	// Stuck is set while the node has the addresses and cannot become active, so that they should move.
	Stuck bool `json:"-"`
}

// Status returns how the member is now.
func (m *Member) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := Status{Group: m.cfg.Group, Role: string(standby), Protected: true, MissingAddresses: append([]netip.Addr{}, m.absent...)}
	s.Stuck = m.failure != nil
	if m.role == active {
		s.Role = string(active)
	}
	if cause := m.exposure(); cause != "" {
		s.Protected, s.Cause = false, &cause
	}
	for _, c := range m.copies {
		if !isRecord(c.state) {
			s.Copies++
		}
	}
	for _, c := range m.calls {
		if c.doubted != nil {
			s.RecordsWaiting++
		}
	}
	return s
}

// exposure says why calls are unprotected, if they are.
func (m *Member) exposure() string {
	switch {
	case m.failure != nil:
		return fmt.Sprintf("this node has the addresses, but cannot become active: %v", m.failure)
	case m.outage() != nil:
		return fmt.Sprintf("calls cannot be copied through Redis: %v", m.outage())
	case time.Since(m.answered) > silence:
		return "calls cannot be copied through Redis: it does not answer"
	case m.twin:
		return "another node of the group has this one's name; give each its own with the key node"
	}
	cause := "no other node of the group is heard"
	for name, p := range m.peers {
		switch {
		case p.silent:
		case p.role == "":
			cause = fmt.Sprintf("node %q has another ha.secret", name)
		case p.role == active && m.role == active:
			return fmt.Sprintf("node %q has the addresses too", name)
		case p.role == standby && m.role == standby:
			cause = "no node of the group has the addresses"
		default:
			return ""
		}
	}
	return cause
}

// report logs a change in why calls are unprotected, and returns the cause as it is now.
func (m *Member) report(was string) string {
	m.mu.Lock()
	cause, outage := m.exposure(), m.outage() != nil
	m.mu.Unlock()
	switch {
	case cause == was:
	case cause == "":
		m.log.Info("calls are protected", "group", m.cfg.Group)
	case outage && m.outageLogged:
		// Each attempt's error may name another port.
	default:
		m.log.Warn("calls are unprotected", "group", m.cfg.Group, "cause", cause)
	}
	m.outageLogged = outage
	return cause
}

func (m *Member) registerMetrics() {
	with := promauto.With(m.host.Metrics)
	m.takeovers = with.NewCounter(prometheus.CounterOpts{
		Name: "xrsbc_ha_takeovers_total",
		Help: "Times that the addresses came to this node, and it became active.",
	})
	flag := func(name, help string, set func(Status) bool) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 {
			if set(m.Status()) {
				return 1
			}
			return 0
		})
	}
	flag("xrsbc_ha_active", "1 if this node is active, and 0 if it stands by.", func(s Status) bool { return s.Role == string(active) })
	flag("xrsbc_ha_protected", "1 if the calls would outlive the active node; otherwise 0.", func(s Status) bool { return s.Protected })
}
