package sip

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// routing is the trunks and the routes between them. It never changes once the
// server runs, so a call can keep the one that it began with.
type routing struct {
	trunks  []*trunk
	sources map[Source]*trunk
	// hosts holds the prefix of every source, whatever its port.
	hosts map[netip.Prefix]bool
	// prefixLengths lists the lengths in sources, longest first.
	prefixLengths []int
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

func newRouting(trunks []Trunk, routes []Route) (*routing, error) {
	r := &routing{sources: map[Source]*trunk{}, hosts: map[netip.Prefix]bool{}}
	for _, config := range trunks {
		if err := r.addTrunk(config); err != nil {
			return nil, fmt.Errorf("trunk %q: %w", config.Name, err)
		}
	}
	for _, config := range routes {
		if err := r.addRoute(config); err != nil {
			return nil, fmt.Errorf("route from %q to %q: %w", config.From, config.To, err)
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
		r.sources[source], r.hosts[source.Prefix] = t, true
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

// sourceAt returns the trunk with the most specific source that holds addr, or nil.
func (r *routing) sourceAt(addr netip.AddrPort) *trunk {
	for _, bits := range r.prefixLengths {
		prefix, _ := addr.Addr().Prefix(bits) // too long for IPv4, it is zero and matches nothing
		if t := cmp.Or(r.sources[Source{prefix, addr.Port()}], r.sources[Source{prefix, 0}]); t != nil {
			return t
		}
	}
	return nil
}

// targetAt returns a trunk with a target at the far end of flow, or nil.
func (r *routing) targetAt(flow transport.Flow) *trunk {
	return r.first(func(t *trunk) bool { return t.isTarget(flow) })
}

// trunkAt returns the trunk that we reach by connecting to addr, or nil.
func (r *routing) trunkAt(addr netip.AddrPort) *trunk {
	exact := r.first(func(t *trunk) bool { return t.targets.Contains(addr) })
	return cmp.Or(exact, r.sourceAt(addr), r.targetOn(addr.Addr()))
}

// targetOn returns a trunk with a target on that host, or nil.
func (r *routing) targetOn(host netip.Addr) *trunk {
	return r.first(func(t *trunk) bool { return t.targets.ContainsHost(host) })
}

// owns reports whether what comes in on flow is from t.
func (r *routing) owns(t *trunk, flow transport.Flow) bool {
	return r.sourceAt(flow.Remote) == t || t.isTarget(flow)
}

// hasHost reports whether any trunk has a source or a target on that host.
func (r *routing) hasHost(host netip.Addr) bool {
	for _, bits := range r.prefixLengths {
		if prefix, _ := host.Prefix(bits); r.hosts[prefix] {
			return true
		}
	}
	return r.targetOn(host) != nil
}

// routeByNumber finds the route of a trunk with the longest prefix of the called number.
func (s *Server) routeByNumber(req *message.Message, from *trunk) (destination, *refusal) {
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
	return destination{}, noRoute
}
