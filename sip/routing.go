package sip

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// routing is the trunks, the routes between them and the limits on them. It never
// changes once in use, so a call can keep the one that it began with.
type routing struct {
	trunks  []*trunk
	sources map[Source]*trunk
	// hosts lists the trunks that have each prefix as a source, whatever its port.
	hosts map[netip.Prefix][]*trunk
	// prefixLengths lists the lengths in sources, longest first.
	prefixLengths []int

	quota *quota
	// requests bounds what one address is served outside a call, and screen what it is even refused.
	requests, screen *transport.Limiter
	// calls counts those in the table that use this routing.
	calls atomic.Int64
}

type route struct {
	to      *trunk
	strip   int
	prepend string
}

// destination is where a request that starts a dialog goes.
type destination struct {
	trunk *trunk
	uri   message.URI // with the number as the route rewrote it
	hops  []hop
}

func newRouting(config Config) (*routing, error) {
	limits := config.Limits.withDefaults()
	heard := limits.RequestsPerSecond + maxRefusalsPerSecond
	r := &routing{
		sources:  map[Source]*trunk{},
		hosts:    map[netip.Prefix][]*trunk{},
		quota:    newQuota(limits.Calls, 0),
		requests: transport.NewLimiter(limits.RequestsPerSecond, burst(limits.RequestsPerSecond)),
		screen:   transport.NewLimiter(heard, burst(heard)),
	}
	for _, t := range config.Trunks {
		if err := r.addTrunk(t); err != nil {
			return nil, fmt.Errorf("trunk %q: %w", t.Name, err)
		}
	}
	for _, route := range config.Routes {
		if err := r.addRoute(route); err != nil {
			return nil, fmt.Errorf("route from %q to %q: %w", route.From, route.To, err)
		}
	}
	for _, t := range r.trunks {
		if err := t.checkTargets(config.Listen); err != nil {
			return nil, err
		}
	}
	slices.Sort(r.prefixLengths)
	slices.Reverse(r.prefixLengths)
	r.prefixLengths = slices.Compact(r.prefixLengths)
	return r, nil
}

func (r *routing) addTrunk(config Trunk) error {
	if config.Name == "" || r.named(config.Name) != nil {
		return errors.New("each trunk needs a name of its own")
	}
	config.Media.Name = config.Name
	config.Headers = slices.Clone(config.Headers)
	for i, name := range config.Headers {
		config.Headers[i] = message.FullName(name)
	}
	t := &trunk{Trunk: config, routes: map[string]route{}, quota: newQuota(config.MaxCalls, config.CallsPerSecond)}
	r.trunks = append(r.trunks, t)
	for _, source := range t.Sources {
		if source.Prefix = source.Prefix.Masked(); !source.Prefix.IsValid() {
			return errors.New("a source has no address")
		}
		if other := r.sources[source]; other != nil && other != t {
			return fmt.Errorf("source %s is in trunk %q too", source.Prefix, other.Name)
		}
		r.sources[source] = t
		r.hosts[source.Prefix] = slices.Compact(append(r.hosts[source.Prefix], t))
		r.prefixLengths = append(r.prefixLengths, source.Prefix.Bits())
	}
	return nil
}

func (r *routing) addRoute(config Route) error {
	from, to := r.named(config.From), r.named(config.To)
	switch {
	case from == nil || to == nil:
		return errors.New("no such trunk")
	case len(to.Targets) == 0:
		return fmt.Errorf("trunk %q has no targets", to.Name)
	case config.Strip < 0:
		return errors.New("strip is negative")
	case from.routes[config.Prefix].to != nil:
		return fmt.Errorf("another route from %q has the prefix %q", from.Name, config.Prefix)
	}
	from.routes[config.Prefix] = route{to, config.Strip, config.Prepend}
	from.longestPrefix = max(from.longestPrefix, len(config.Prefix))
	return nil
}

func (r *routing) close() {
	for _, t := range r.trunks {
		t.targets.Close()
	}
}

// named returns the trunk of that name, or nil.
func (r *routing) named(name string) *trunk {
	return r.first(func(t *trunk) bool { return t.Name == name })
}

func (r *routing) first(matches func(*trunk) bool) *trunk {
	if i := slices.IndexFunc(r.trunks, matches); i >= 0 {
		return r.trunks[i]
	}
	return nil
}

// routeByNumber finds the route of a trunk with the longest prefix of the called number.
func (s *Server) routeByNumber(req *message.Message, from *trunk) (destination, *refusal.Refusal) {
	uri, _ := message.ParseURI(req.URI) // checked on entry
	number := uri.Number()
	for length := min(len(number), from.longestPrefix); length >= 0; length-- {
		route, ok := from.routes[number[:length]]
		if !ok {
			continue
		}
		if number != "" && uri.Scheme != "urn" && (route.strip > 0 || route.prepend != "") {
			uri = uri.WithNumber(route.prepend + number[min(route.strip, len(number)):])
		}
		return destination{route.to, uri, s.hops(route.to)}, nil
	}
	return destination{}, refusal.NoRoute
}
