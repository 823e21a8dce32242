//go:build linux

package main

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

// The calls begin to talk one by one during ramp, as real ones do not all start in one
// packet time. Nothing is measured until warmUp, by when every stream has latched.
// The media and a profile each run a margin beyond what is measured.
const ramp, warmUp, margin = 3 * time.Second, 5 * time.Second, 500 * time.Millisecond

// A load is a number of G.711 calls that talk both ways.
type load struct {
	calls int
	srtp  bool
}

// through returns a run of the load through a relay that has just started.
func (l load) through(start relayStarter) func(*trial) sample {
	return func(t *trial) sample { return l.run(t, start(t)) }
}

func (l load) run(t *trial, r *relay) sample {
	ng := &ngClient{conn: must(t.load.dial(t.ctx, "udp", fmt.Sprintf("%s:%d", relayIP, ngPort)))}
	defer ng.conn.Close()
	empty := r.heldMemory("VmRSS")
	phones := newPhones(l.calls)
	for _, caller := range phones[:l.calls] {
		if l.srtp {
			secure(caller)
		}
		ng.connect(t.ctx, caller)
	}

	s := talk(t, r, phones)
	s[callMemory] = (r.heldMemory("VmHWM") - empty) / 1000 / float64(l.calls)

	for _, caller := range phones[:l.calls] {
		ng.hangUp(t.ctx, caller)
	}
	t.awaitRecords(r, l.calls)
	return s
}

// talk plays the phones' media. The relay's CPU is watched from the end of the
// warm-up until just before the media stops.
func talk(t *trial, r *relay, phones []*phone) sample {
	g := &generator{schedule: schedule{len(phones)}, phones: phones, wire: new(wire)}
	g.ledger = newLedger(g.due(warmUp), g.due(warmUp+t.window()+margin))
	if err := t.load.do(func() error { return attempt(g.wire.open) }); err != nil {
		failf("opening a packet socket: %w", err)
	}
	defer g.wire.close()

	s, watch := sample{}, g.watch
	if r.isXRSBC {
		watch = g.watchXRSBC
	}
	g.start = time.Now()
	group, ctx := errgroup.WithContext(t.ctx)
	group.Go(func() error { return attempt(func() { g.run(ctx, t.tick) }) })
	group.Go(func() error { return attempt(func() { watch(ctx, t, s) }) })
	check(group.Wait())

	s[lost], s[delayP99], s[injected] = g.lostPercent(), float64(g.percentile(99).Microseconds()), float64(g.injected)
	if r.isXRSBC && g.injected == 0 {
		failf("no XR was injected")
	}
	return s
}

// watch adds the figures of the measured window to s.
func (g *generator) watch(ctx context.Context, t *trial, s sample) {
	check(sleep(ctx, time.Until(g.start.Add(warmUp))))
	since, sent, delivered := t.watchCPUs(), g.sent.Load(), g.delivered.Load()
	check(sleep(ctx, t.window()))
	cpu := since()
	sent, delivered = g.sent.Load()-sent, g.delivered.Load()-delivered
	if delivered == 0 {
		failf("no packet came through")
	}
	s[packetCost] = float64(cpu.relay.Microseconds()) / float64(delivered)
	s[offered] = 100 * float64(sent) / float64(g.due(cpu.wall))
	cpu.addTo(s)
}

// watchXRSBC is watch, with the profile and the figures that only xrsbc gives.
func (g *generator) watchXRSBC(ctx context.Context, t *trial, s sample) {
	const mallocs = "go_memstats_mallocs_total"
	check(sleep(ctx, warmUp-margin))
	defer t.startProfile()()
	before, delivered := t.metric(mallocs), g.delivered.Load()
	g.watch(ctx, t, s)
	s[allocations] = (t.metric(mallocs) - before) / float64(g.delivered.Load()-delivered)
	s[missed] = t.metric("xrsbc_media_observations_missed_total")
}
