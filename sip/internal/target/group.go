package target

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Config describes one trunk's targets.
type Config struct {
	Name     string // of the trunk, for logs
	Targets  []Target
	Resolver *Resolver // needed if a target has a host name
	// Probe asks an address whether it is up, and returns when it knows or ctx
	// ends. Nil means no probing.
	Probe         func(ctx context.Context, addr transport.Addr) error
	ProbeInterval time.Duration // 0 probes only for [Group.Recheck]
	Logger        *slog.Logger
}

// Group keeps a trunk's addresses and their health up to date. Its methods never
// wait for the network, and are safe for concurrent use.
type Group struct {
	config  Config
	ready   chan struct{}
	recheck chan struct{}
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu      sync.Mutex
	targets []choice // one for each of config.Targets
	// lookupFaults says, by index in targets, why the last look-up failed.
	lookupFaults map[int]string
	health       map[transport.Addr]*health
	random       *rand.Rand
}

// NewGroup starts looking up and probing the targets. It begins with what previous,
// which may be nil, knows of them.
func NewGroup(config Config, previous *Group) *Group {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler)).With("trunk", config.Name)
	ctx, cancel := context.WithCancel(context.Background())
	g := &Group{config: config, ready: make(chan struct{}), recheck: make(chan struct{}, 1), cancel: cancel, random: newRandom()}
	g.lookupFaults = map[int]string{}
	for _, t := range config.Targets {
		addr, _ := t.Addr()
		g.targets = append(g.targets, choice{priority: t.Priority, weight: t.Weight, addr: addr})
	}
	if previous != nil {
		g.inherit(previous)
	}
	g.index()

	var cold sync.WaitGroup
	for i, t := range config.Targets {
		if _, literal := t.Addr(); !literal {
			cold.Add(1)
			g.running.Go(func() { g.follow(ctx, i, sync.OnceFunc(cold.Done)) })
		}
	}
	g.running.Go(func() {
		cold.Wait()
		close(g.ready)
		if config.Probe != nil {
			g.probe(ctx)
		}
	})
	return g
}

// inherit takes over the addresses of the targets that old has too, and their health.
func (g *Group) inherit(old *Group) {
	old.mu.Lock()
	defer old.mu.Unlock()
	for i, t := range g.config.Targets {
		if j := slices.IndexFunc(old.config.Targets, t.samePlace); j >= 0 {
			g.targets[i].choices = old.targets[j].choices
		}
	}
	g.health = map[transport.Addr]*health{}
	for addr, h := range old.health {
		kept := *h
		kept.probeFailed = h.probeFailed && g.config.ProbeInterval > 0 // or no probe would ever clear it
		g.health[addr] = &kept
	}
}

// Ready is closed once every host name has been looked up, with whatever result.
func (g *Group) Ready() <-chan struct{} { return g.ready }

// Close stops the look-ups and probes, and waits for them.
func (g *Group) Close() {
	g.cancel()
	g.running.Wait()
}

// Order returns the addresses for one call to try: those that are up, by priority
// and weight. If none is, it returns those that are only resting.
func (g *Group) Order() []transport.Addr {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	if up := arrange(nil, g.targets, func(a transport.Addr) bool { return g.health[a].up(now) }, g.random); up != nil {
		return up
	}
	return arrange(nil, g.targets, func(a transport.Addr) bool { return g.health[a].alive(now) }, g.random)
}

// All returns every address by priority and weight, whatever its health.
func (g *Group) All() []transport.Addr {
	g.mu.Lock()
	defer g.mu.Unlock()
	return arrange(nil, g.targets, everything, g.random)
}

// Contains reports whether a target has that address and port.
func (g *Group) Contains(source netip.AddrPort) bool {
	return g.has(func(a netip.AddrPort) bool { return a == source })
}

// ContainsHost reports whether a target has that address, on any port.
func (g *Group) ContainsHost(source netip.Addr) bool {
	return g.has(func(a netip.AddrPort) bool { return a.Addr() == source })
}

func (g *Group) has(matches func(netip.AddrPort) bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for addr := range g.health {
		if matches(addr.AddrPort) {
			return true
		}
	}
	return false
}

// follow keeps the addresses of target i fresh, calling looked after each look-up.
func (g *Group) follow(ctx context.Context, i int, looked func()) {
	t, resolver := g.config.Targets[i], g.config.Resolver
	g.mu.Lock()
	last := answer{choices: g.targets[i].choices}
	g.mu.Unlock()
	for {
		a := resolver.lookup(ctx, t).after(last)
		if a.err != nil && last.err == nil && ctx.Err() == nil {
			g.config.Logger.Warn("cannot look up a target", "host", t.Host, "addresses_kept", len(a.choices) > 0, "error", lookupFault(a.err))
		}
		last = a
		g.mu.Lock()
		g.targets[i].choices, g.lookupFaults[i] = a.choices, lookupFault(a.err)
		g.index()
		g.mu.Unlock()
		looked()
		if !wait.Sleep(ctx, resolver.lifetime(a)) {
			return
		}
	}
}

// index gives every present address, and no other, an entry in g.health.
func (g *Group) index() {
	known := g.health
	g.health = map[transport.Addr]*health{}
	for _, addr := range arrange(nil, g.targets, everything, g.random) {
		g.health[addr] = cmp.Or(known[addr], &health{})
	}
}
