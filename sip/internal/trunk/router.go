package trunk

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/sip/internal/standing"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// lookupGrace is how long Install waits for DNS, so that the first calls find their targets.
const lookupGrace = 2 * time.Second

// Router holds the table in force, and the earlier ones that calls still use. It
// needs a table before any other use. Only Install and Close must not run together.
type Router struct {
	Resolver *target.Resolver
	Log      *slog.Logger
	// Probe asks a target of t whether it is up.
	Probe func(ctx context.Context, t *Trunk, to transport.Addr) error
	// OnStanding, unless nil, is told when a trunk is demoted or restored.
	OnStanding func(trunk string, c standing.Change)

	tables atomic.Pointer[[]*Table] // newest first
}

// Table returns the table in force.
func (r *Router) Table() *Table { return (*r.tables.Load())[0] }

// Install puts a table in force. A trunk that keeps its name keeps its count of
// calls, the health of its targets and its standing.
func (r *Router) Install(next *Table) {
	// A probe that opens a connection consults the table in force, so none starts before then.
	inForce := make(chan struct{})
	defer close(inForce)
	next.log = r.Log
	for _, t := range next.trunks {
		r.watch(t, inForce)
	}
	grace, cancel := context.WithTimeout(context.Background(), lookupGrace)
	defer cancel()
	for _, t := range next.trunks {
		select {
		case <-t.Group.Ready():
		case <-grace.Done():
		}
	}
	// The table that was in force stays even if it has no call, for one may be starting.
	earlier := slices.Collect(r.inUse)
	if len(earlier) > 0 {
		next.Quota.Inherit(earlier[0].Quota)
		defer earlier[0].close()
	}
	r.tables.Store(new(append([]*Table{next}, earlier...)))
}

// watch starts resolving and probing the targets of t, from where its namesake left off.
func (r *Router) watch(t *Trunk, inForce <-chan struct{}) {
	config := target.Config{Name: t.Name, Targets: t.Targets, Resolver: r.Resolver, Logger: r.Log, ProbeInterval: t.Probe}
	if r.Probe != nil {
		config.Probe = func(ctx context.Context, to transport.Addr) error {
			<-inForce
			return r.Probe(ctx, t, to)
		}
	}
	var previous *target.Group
	old := r.newest(func(table *Table) *Trunk { return table.Named(t.Name) })
	if old != nil {
		t.Quota.Inherit(old.Quota)
		previous = old.Group
	}
	t.Group = target.NewGroup(config, previous)
	r.judge(t, old)
}

// Close stops resolving and probing.
func (r *Router) Close() { r.Table().close() }

// inUse yields the table in force, if there is one yet, and then any that a call still has.
func (r *Router) inUse(yield func(*Table) bool) {
	tables := r.tables.Load()
	if tables == nil {
		return
	}
	for i, table := range *tables {
		if (i == 0 || table.Calls.Load() > 0) && !yield(table) {
			return
		}
	}
}

// newest returns the first trunk that find gives for a table in use, or nil.
func (r *Router) newest(find func(*Table) *Trunk) *Trunk {
	for table := range r.inUse {
		if t := find(table); t != nil {
			return t
		}
	}
	return nil
}

// Admit lets any datagram in, because refusing it takes no state. A connection
// is state, so only a trunk's hosts may open one.
func (r *Router) Admit(protocol transport.Protocol, source netip.AddrPort) bool {
	return protocol == transport.UDP || r.newest(func(table *Table) *Trunk { return table.trunkOn(source.Addr()) }) != nil
}

// ClientTLS returns the settings for a connection to a trunk's host, or nil.
func (r *Router) ClientTLS(remote netip.AddrPort) *tls.Config {
	if t := r.newest(func(table *Table) *Trunk { return table.trunkAt(remote) }); t != nil {
		return t.TLS
	}
	return nil
}

var targetsDesc = prometheus.NewDesc("xrsbc_sip_trunk_targets",
	"Addresses that a trunk's targets stand for, by health.", []string{"trunk", "state"}, nil)

// Describe is part of [prometheus.Collector].
func (*Router) Describe(out chan<- *prometheus.Desc) {
	out <- targetsDesc
	out <- demotedDesc
	out <- demotionsDesc
}

// Collect reports on the trunks that are in force.
func (r *Router) Collect(out chan<- prometheus.Metric) {
	for _, t := range r.Table().trunks {
		var up, down int
		for _, target := range t.Group.Statuses() { // which has a name with no address too
			if target.Up {
				up++
			} else {
				down++
			}
		}
		out <- prometheus.MustNewConstMetric(targetsDesc, prometheus.GaugeValue, float64(up), t.Name, "up")
		out <- prometheus.MustNewConstMetric(targetsDesc, prometheus.GaugeValue, float64(down), t.Name, "down")
		t.collectStanding(out)
	}
}
