package trunk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/completion"
	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Route sends the calls of one trunk to another, as sip.Route describes.
type Route struct {
	From, To string
	Prefix   string
	Strip    int
	Prepend  string
	Priority int
}

// Destination is where a request that starts a dialog goes.
type Destination struct {
	Trunk *Trunk
	URI   sipmsg.URI // with the number as the route and both trunks rewrote it
	Hops  []Hop
	// Backups are where a call goes next, in order, if Trunk fails it. They have no backups of their own.
	Backups []Destination
}

// AddRoute enters a route between trunks that have been added.
func (tb *Table) AddRoute(route Route) error {
	from, to := tb.Named(route.From), tb.Named(route.To)
	prefix, err := sipmsg.RoutePrefix(route.Prefix, route.Strip)
	switch {
	case err != nil:
		return fmt.Errorf("prefix %q: %w", route.Prefix, err)
	case from == nil || to == nil:
		return errors.New("no such trunk")
	case len(to.Targets) == 0:
		return fmt.Errorf("trunk %q has no targets", to.Name)
	case route.Strip < 0:
		return errors.New("strip is negative")
	}
	list := slices.DeleteFunc(slices.Clone(from.routes[route.Prefix]), func(r Route) bool { return r.Prefix != route.Prefix })
	if slices.ContainsFunc(list, func(r Route) bool { return r.Priority == route.Priority || r.To == route.To }) {
		return fmt.Errorf("another route from %q has the prefix %q", from.Name, route.Prefix)
	}
	list = append(list, route)
	slices.SortFunc(list, func(a, b Route) int { return cmp.Compare(a.Priority, b.Priority) })
	// A name such as 1-800-flowers keeps its separators, so the prefix also matches as it
	// was written. Among spellings of one prefix, the plain one wins, or else the first.
	from.routes[route.Prefix] = list
	if taken := from.routes[prefix]; taken == nil || taken[0].Prefix == route.Prefix {
		from.routes[prefix] = list
	}
	from.longestPrefix = max(from.longestPrefix, len(route.Prefix))
	return nil
}

// RoutesFor returns the routes from t with the longest prefix of a number, in their order.
func (t *Trunk) RoutesFor(number string) []Route {
	for length := min(len(number), t.longestPrefix); length >= 0; length-- {
		if list := t.routes[number[:length]]; list != nil {
			return list
		}
	}
	return nil
}

// Follow returns the trunk of a route, with uri as the route and then that trunk rewrite it.
func (tb *Table) Follow(r Route, uri sipmsg.URI) Destination {
	if number := uri.Number(); number != "" && uri.Scheme != "urn" && (r.Strip > 0 || r.Prepend != "") {
		uri = uri.WithNumber(r.Prepend + number[min(r.Strip, len(number)):])
	}
	t := tb.Named(r.To)
	return Destination{Trunk: t, URI: t.Shape.Out.Called.Apply(uri)}
}

// Route returns where a request goes: the trunks of its routes, less those with no
// target to try. If that leaves none, the destination is the first, with no hops.
func (tb *Table) Route(req *sipmsg.Message, from *Trunk, via *transport.Layer) (Destination, *refusal.Refusal) {
	uri := from.Shape.In.Called.Apply(from.Dialled(req))
	routes := from.RoutesFor(uri.Number())
	if routes == nil {
		return Destination{}, refusal.NoRoute.Because("No route from trunk %s matches the number %q.", from.Name, ending.Plain(uri.Number()))
	}
	var good, demoted, resting []Destination
	for _, route := range routes {
		to := tb.Follow(route, uri)
		to.Hops = to.Trunk.hops(via)
		switch t := to.Trunk; {
		case to.Hops == nil:
			tb.passOver(req, t, "no target is up")
		case len(routes) == 1:
			return to, nil
		case !t.Group.Up():
			tb.passOver(req, t, "it asked for a pause, so it goes last")
			resting = append(resting, to)
		case t.Account.hasFailed():
			tb.passOver(req, t, "its registration has failed, so it goes last")
			resting = append(resting, to)
		case t.Judged() && req.Method == sipmsg.Invite && !t.Standing.KeepsPlace(good == nil):
			tb.passOver(req, t, "it is demoted, so it goes last")
			demoted = append(demoted, to)
		default:
			good = append(good, to)
		}
	}
	all := slices.Concat(good, demoted, resting)
	if all == nil {
		return tb.Follow(routes[0], uri), tb.unreachable(routes)
	}
	all[0].Backups = all[1:]
	return all[0], nil
}

func (tb *Table) passOver(req *sipmsg.Message, t *Trunk, why string) {
	if tb.log != nil && tb.log.Enabled(context.Background(), slog.LevelDebug) {
		tb.log.Debug("trunk passed over", "call_id", req.CallID(), "trunk", t.Name, "detail", why)
	}
}

// unreachable refuses a call whose trunks are all down, and has them asked whether they still are.
func (tb *Table) unreachable(routes []Route) *refusal.Refusal {
	var causes []string
	for _, route := range routes {
		group := tb.Named(route.To).Group
		group.Recheck()
		causes = append(causes, fmt.Sprintf("trunk %s (%s)", route.To, cmp.Or(group.Fault(), "no listener or network route leads to it")))
	}
	return refusal.Unreachable.Because("%s %s.", completion.NoTargetUp, strings.Join(causes, " or "))
}

// InOrder returns the destination and then its backups.
func (d Destination) InOrder() []Destination { return append([]Destination{d}, d.Backups...) }

// Over returns d with only the hops of one transport, and only the trunks that have any.
// If none has, it reports false.
func (d Destination) Over(protocol transport.Protocol) (Destination, bool) {
	var kept []Destination
	for _, to := range d.InOrder() {
		to.Hops = slices.DeleteFunc(to.Hops, func(h Hop) bool { return h.Flow.Protocol != protocol })
		if len(to.Hops) > 0 {
			kept = append(kept, to)
		}
	}
	if kept == nil {
		return Destination{Trunk: d.Trunk, URI: d.URI}, false
	}
	kept[0].Backups = kept[1:]
	return kept[0], true
}

// String returns the hop's transport and address.
func (h Hop) String() string {
	return transport.Addr{Protocol: h.Flow.Protocol, AddrPort: h.Flow.Remote}.String()
}

// FailsOver reports whether a final response from t sends a request on to the next target or trunk.
func (t *Trunk) FailsOver(status int) bool {
	if t.Failover == nil {
		return slices.Contains(completion.NetworkFaults, status)
	}
	return slices.Contains(t.Failover, status)
}
