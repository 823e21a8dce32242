package target

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	// probeTimeout lets an OPTIONS over UDP be sent four times.
	probeTimeout = 5 * time.Second
	// holdDown is how long a failed call keeps others from an address, unless a
	// probe finds it up sooner.
	holdDown = 30 * time.Second
	// recheckPause is the least time between the probes that refused calls ask for.
	recheckPause = time.Second
	// maxRetryAfter keeps one mistaken response from closing a route for days.
	maxRetryAfter = time.Hour
)

// health is the reasons not to use an address. The zero value is up.
type health struct {
	probeFailed bool
	failedUntil time.Time
	retryAt     time.Time // as the peer asked, so no success shortens it

	fault string    // the latest reason, in words
	heard time.Time // when it last responded
}

func (h *health) up(now time.Time) bool { return h.alive(now) && !now.Before(h.retryAt) }

// alive reports whether the address may be tried when there is no other.
func (h *health) alive(now time.Time) bool { return !h.probeFailed && !now.Before(h.failedUntil) }

// Failed takes addr out of use for 30 s, because a request that was sent at that time
// got no response. If another has had one since, the fault was that request's alone.
func (g *Group) Failed(addr transport.Addr, sent time.Time, why string) {
	g.change(addr, why, func(h *health, now time.Time) {
		if !h.heard.After(sent) {
			h.failedUntil, h.fault = now.Add(holdDown), why
		}
	})
}

// Rest takes addr out of use for as long as it asked. After 30 s it is a last resort again.
func (g *Group) Rest(addr transport.Addr, pause time.Duration) {
	why := fmt.Sprintf("it answered 503 with Retry-After: %.0f", pause.Seconds())
	g.change(addr, why, func(h *health, now time.Time) {
		h.retryAt, h.failedUntil, h.fault = now.Add(min(pause, maxRetryAfter)), now.Add(min(pause, holdDown)), why
	})
}

// Succeeded puts addr back in use, once any Retry-After has passed.
func (g *Group) Succeeded(addr transport.Addr) {
	g.change(addr, "it responded", func(h *health, now time.Time) { *h = health{retryAt: h.retryAt, fault: h.fault, heard: now} })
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

// Recheck has the addresses probed now, unless that is done regularly. It is for a
// call that found them all down, so that one lost request does not close a trunk for 30 s.
func (g *Group) Recheck() {
	select {
	case g.recheck <- struct{}{}:
	default:
	}
}

// probe asks every address each interval, or else when told to, until ctx ends.
func (g *Group) probe(ctx context.Context) {
	for next := time.Now(); wait.Sleep(ctx, time.Until(next)); {
		if g.config.ProbeInterval == 0 {
			select {
			case <-g.recheck:
			case <-ctx.Done():
				return
			}
		}
		next = time.Now().Add(cmp.Or(g.config.ProbeInterval, recheckPause))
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
	case ctx.Err() == nil && g.config.ProbeInterval > 0: // a peer that is not probed may just ignore OPTIONS
		why := "probe failed: " + err.Error()
		g.change(addr, why, func(h *health, _ time.Time) { h.probeFailed, h.fault = true, why })
	}
}
