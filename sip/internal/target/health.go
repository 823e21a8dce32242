package target

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	// probeTimeout lets an OPTIONS over UDP be sent four times.
	probeTimeout = 5 * time.Second
	// holdDown is how long a failed call keeps others from an address, unless a
	// probe finds it up sooner.
	holdDown = 30 * time.Second
	// maxRetryAfter keeps one mistaken response from closing a route for days.
	maxRetryAfter = time.Hour
)

// health is the reasons not to use an address. The zero value is up.
type health struct {
	probeFailed bool
	failedUntil time.Time
	retryAt     time.Time // as the peer asked, so no success shortens it
}

func (h *health) up(now time.Time) bool {
	return !h.probeFailed && !now.Before(h.failedUntil) && !now.Before(h.retryAt)
}

// Failed takes addr out of use after it failed a call: for retryAfter, or for
// 30 s if that is zero.
func (g *Group) Failed(addr transport.Addr, retryAfter time.Duration) {
	g.change(addr, "call failed", func(h *health, now time.Time) {
		if retryAfter > 0 {
			h.retryAt = now.Add(min(retryAfter, maxRetryAfter))
		} else {
			h.failedUntil = now.Add(holdDown)
		}
	})
}

// Succeeded puts addr back in use, once any Retry-After has passed.
func (g *Group) Succeeded(addr transport.Addr) {
	g.change(addr, "it responded", func(h *health, _ time.Time) { *h = health{retryAt: h.retryAt} })
}

func (g *Group) change(addr transport.Addr, why string, edit func(*health, time.Time)) {
	var was, is bool
	g.mu.Lock()
	if h, now := g.health[addr], time.Now(); h != nil {
		was = h.up(now)
		edit(h, now)
		is = h.up(now)
	}
	g.mu.Unlock()
	switch {
	case was && !is:
		g.config.Logger.Warn("target is down", "target", addr.String(), "reason", why)
	case is && !was:
		g.config.Logger.Info("target is up", "target", addr.String(), "reason", why)
	}
}

// Count returns how many addresses are up, and how many down.
func (g *Group) Count() (up, down int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now := time.Now()
	for _, h := range g.health {
		if h.up(now) {
			up++
		}
	}
	return up, len(g.health) - up
}

// probe asks every address, all at once, each interval until ctx ends.
func (g *Group) probe(ctx context.Context) {
	for next := time.Now(); sleep(ctx, time.Until(next)); {
		next = time.Now().Add(g.config.ProbeInterval)
		g.mu.Lock()
		addrs := slices.Collect(maps.Keys(g.health))
		g.mu.Unlock()
		var round sync.WaitGroup
		for _, addr := range addrs {
			round.Go(func() { g.probeOne(ctx, addr) })
		}
		round.Wait()
	}
}

func (g *Group) probeOne(ctx context.Context, addr transport.Addr) {
	limited, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	switch err := g.config.Probe(limited, addr); {
	case err == nil:
		g.Succeeded(addr)
	case ctx.Err() == nil:
		g.change(addr, "probe failed: "+err.Error(), func(h *health, _ time.Time) { h.probeFailed = true })
	}
}
