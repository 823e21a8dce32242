//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
)

// The calls begin to talk one by one during ramp, as real ones do not all start in one
// packet time. Nothing is measured until warmUp, by when every stream has latched.
const ramp, warmUp = 3 * time.Second, 5 * time.Second

// A load is a number of G.711 calls that talk both ways.
type load struct {
	calls int
	srtp  bool
}

// through returns a run of the load through a relay that has just started.
func (l load) through(start relayStarter) func(context.Context, *trial) (sample, error) {
	return func(ctx context.Context, t *trial) (sample, error) {
		r, err := start(ctx, t)
		if err != nil {
			return nil, err
		}
		conn, err := t.load.dial(ctx, "udp", fmt.Sprintf("%s:%d", relayIP, ngPort))
		if err != nil {
			return nil, err
		}
		defer conn.Close()
		return l.run(ctx, t, r, &ngClient{conn: conn})
	}
}

func (l load) run(ctx context.Context, t *trial, r *relay, ng *ngClient) (sample, error) {
	empty, err := r.heldMemory("VmRSS")
	if err != nil {
		return nil, err
	}
	phones := newPhones(l.calls)
	for _, caller := range phones[:l.calls] {
		if l.srtp {
			secure(caller)
		}
		if err := ng.connect(ctx, caller); err != nil {
			return nil, err
		}
	}

	s, err := talk(ctx, t, r, phones)
	if err != nil {
		return nil, err
	}
	peak, err := r.heldMemory("VmHWM")
	if err != nil {
		return nil, err
	}
	s[callMemory] = (peak - empty) / 1000 / float64(l.calls)

	for _, caller := range phones[:l.calls] {
		if err := ng.hangUp(ctx, caller); err != nil {
			return nil, err
		}
	}
	return s, r.awaitRecords(ctx, l.calls)
}

// talk plays the phones' media. The relay's CPU is watched from the end of the
// warm-up until just before the media stops.
func talk(ctx context.Context, t *trial, r *relay, phones []*phone) (sample, error) {
	const margin = 500 * time.Millisecond
	g := &generator{schedule: schedule{len(phones)}, phones: phones}
	g.ledger = newLedger(g.due(warmUp), g.due(warmUp+t.window()+margin))
	if err := t.load.do(func() (err error) { g.wire, err = openWire(); return err }); err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	defer g.wire.close()

	s := sample{}
	g.start = time.Now()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return g.run(ctx, t.tick) })
	group.Go(func() error {
		if err := sleep(ctx, warmUp-margin); err != nil {
			return err
		}
		if r.metric == nil {
			return g.watch(ctx, t, s)
		}
		return g.watchXRSBC(ctx, t, r, s)
	})
	if err := group.Wait(); err != nil {
		return nil, err
	}

	s[lost], s[delayP99], s[injected] = g.lostPercent(), float64(g.percentile(99).Microseconds()), float64(g.injected)
	if r.metric != nil && g.injected == 0 {
		return nil, errors.New("no XR was injected")
	}
	return s, nil
}

// watch adds the figures of the measured window to s.
func (g *generator) watch(ctx context.Context, t *trial, s sample) error {
	if err := sleep(ctx, time.Until(g.start.Add(warmUp))); err != nil {
		return err
	}
	since, err := t.watchCPUs()
	if err != nil {
		return err
	}
	sent, delivered := g.sent.Load(), g.delivered.Load()
	if err := sleep(ctx, t.window()); err != nil {
		return err
	}
	cpu, err := since()
	sent, delivered = g.sent.Load()-sent, g.delivered.Load()-delivered
	if delivered == 0 {
		return errors.New("no packet came through")
	}
	s[packetCost] = float64(cpu.relay.Microseconds()) / float64(delivered)
	s[relayBusy], s[loadBusy] = cpu.percent(cpu.relay), cpu.percent(cpu.load)
	s[stolen] = cpu.percent(cpu.stolen)
	s[offered] = 100 * float64(sent) / float64(g.due(cpu.wall))
	return err
}

// watchXRSBC is watch, with the profile and the figures that only xrsbc gives.
func (g *generator) watchXRSBC(ctx context.Context, t *trial, r *relay, s sample) error {
	const mallocs = "go_memstats_mallocs_total"
	stopProfile, err := t.startProfile()
	if err != nil {
		return err
	}
	defer stopProfile()
	before, err := r.metric(ctx, mallocs)
	if err != nil {
		return err
	}
	delivered := g.delivered.Load()
	if err := g.watch(ctx, t, s); err != nil {
		return err
	}
	after, err := r.metric(ctx, mallocs)
	if err != nil {
		return err
	}
	s[allocations] = (after - before) / float64(g.delivered.Load()-delivered)
	s[missed], err = r.metric(ctx, "xrsbc_media_observations_missed_total")
	return err
}
