package trunk

import (
	"errors"
	"fmt"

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
}

// Destination is where a request that starts a dialog goes.
type Destination struct {
	Trunk *Trunk
	URI   sipmsg.URI // with the number as the route rewrote it
	Hops  []Hop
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
	case from.routes[route.Prefix].To != "" && from.routes[route.Prefix].Prefix == route.Prefix:
		return fmt.Errorf("another route from %q has the prefix %q", from.Name, route.Prefix)
	}
	// A name such as 1-800-flowers keeps its separators, so the prefix also matches as it
	// was written. Among spellings of one prefix, the plain one wins, or else the first.
	from.routes[route.Prefix] = route
	if _, taken := from.routes[prefix]; !taken {
		from.routes[prefix] = route
	}
	from.longestPrefix = max(from.longestPrefix, len(route.Prefix))
	return nil
}

// Route follows the trunk's route with the longest prefix of the called number.
func (tb *Table) Route(req *sipmsg.Message, from *Trunk, via *transport.Layer) (Destination, *refusal.Refusal) {
	uri, _ := sipmsg.ParseURI(req.URI) // checked on entry
	number := uri.Number()
	for length := min(len(number), from.longestPrefix); length >= 0; length-- {
		route, ok := from.routes[number[:length]]
		if !ok {
			continue
		}
		if number != "" && uri.Scheme != "urn" && (route.Strip > 0 || route.Prepend != "") {
			uri = uri.WithNumber(route.Prepend + number[min(route.Strip, len(number)):])
		}
		to := tb.Named(route.To)
		return Destination{to, uri, to.hops(via)}, nil
	}
	return Destination{}, refusal.NoRoute
}
