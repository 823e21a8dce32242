package trunk

import (
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/xrsbc/xrsbc/sip/internal/admission"
)

// Table is the trunks, the routes between them and the limits on them. It never
// changes once in use, so a call can keep the one that it began with.
type Table struct {
	trunks  []*Trunk
	byName  map[string]*Trunk
	sources map[Source]*Trunk
	// registering lists the trunks that have an account.
	registering []*Trunk
	// hosts lists the trunks that have each prefix as a source, whatever its port.
	hosts map[netip.Prefix][]*Trunk
	// prefixLengths lists the lengths in sources, longest first.
	prefixLengths []int
	log           *slog.Logger // nil until it is installed

	// Quota and Senders are the limits that all trunks share.
	Quota   *admission.Quota
	Senders *admission.Senders
	// Calls counts the calls that still use this table, which the [Router] keeps until they have gone.
	Calls atomic.Int64
}

// Source is a range of addresses that belongs to a trunk. Port 0 matches any.
type Source struct {
	Prefix netip.Prefix
	Port   uint16
}

// NewTable returns a table with no trunks, and with limits on all calls and on each address's requests.
func NewTable(calls int, requestsPerSecond float64) *Table {
	return &Table{
		byName: map[string]*Trunk{}, sources: map[Source]*Trunk{}, hosts: map[netip.Prefix][]*Trunk{},
		Quota: admission.NewQuota(calls, 0), Senders: admission.NewSenders(requestsPerSecond),
	}
}

// Add enters a trunk, before the table is installed.
func (tb *Table) Add(t *Trunk) error {
	if t.Name == "" || tb.Named(t.Name) != nil {
		return errors.New("each trunk needs a name of its own")
	}
	if i := slices.IndexFunc(t.Failover, func(status int) bool { return status < 300 || status > 699 }); i >= 0 {
		return fmt.Errorf("failover has %d, which is not a status from 300 to 699", t.Failover[i])
	}
	t.Media.Name = t.Name
	t.routes = map[string][]Route{}
	if t.Quota != nil {
		t.Quota.BelongTo(t.Name)
	}
	tb.trunks, tb.byName[t.Name] = append(tb.trunks, t), t
	if t.Account != nil {
		tb.registering = append(tb.registering, t)
	}
	for _, source := range t.Sources {
		source.Prefix = source.Prefix.Masked()
		if !source.Prefix.IsValid() {
			return errors.New("a source has no address")
		}
		if other := tb.sources[source]; other != nil && other != t {
			return fmt.Errorf("source %s is in trunk %q too", source.Prefix, other.Name)
		}
		tb.sources[source] = t
		tb.hosts[source.Prefix] = slices.Compact(append(tb.hosts[source.Prefix], t))
		tb.prefixLengths = append(tb.prefixLengths, source.Prefix.Bits())
	}
	slices.SortFunc(tb.prefixLengths, func(a, b int) int { return b - a })
	tb.prefixLengths = slices.Compact(tb.prefixLengths)
	return nil
}

func (tb *Table) close() {
	for _, t := range tb.trunks {
		t.Group.Close()
	}
}

// Named returns the trunk of that name, or nil.
func (tb *Table) Named(name string) *Trunk { return tb.byName[name] }

// All yields the trunks in the order in which they were added.
func (tb *Table) All() iter.Seq[*Trunk] { return slices.Values(tb.trunks) }

func (tb *Table) first(matches func(*Trunk) bool) *Trunk {
	if i := slices.IndexFunc(tb.trunks, matches); i >= 0 {
		return tb.trunks[i]
	}
	return nil
}

// Quotas returns those that a call between two trunks counts against.
func (tb *Table) Quotas(between [2]*Trunk) admission.Quotas {
	return slices.Compact(admission.Quotas{tb.Quota, between[0].Quota, between[1].Quota})
}

// LikelyQuotas returns the quotas of a call that goes to the first of its trunks with room, or else the last.
func (tb *Table) LikelyQuotas(from *Trunk, to Destination) admission.Quotas {
	likely := to.Trunk
	for _, backup := range to.Backups {
		if !likely.Quota.HasRoom() {
			likely = backup.Trunk
		}
	}
	return tb.Quotas([2]*Trunk{from, likely})
}
