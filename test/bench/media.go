//go:build linux

package main

import (
	"context"
	"time"

	"github.com/pion/srtp/v3"
	"golang.org/x/sync/errgroup"
)

const (
	// ramp is the time over which calls begin to talk, as real ones do not all start in one packet time.
	ramp = 1500 * time.Millisecond
	// settling is the time after the ramp by which every stream has latched.
	settling = time.Second
	// margin is how long the media and a profile run beyond what is measured.
	margin = 200 * time.Millisecond
)

// A load is a number of G.711 calls that talk both ways.
type load struct {
	calls int
	ptime time.Duration
	// With no ramp, even the first packets count as lost if they do not arrive.
	ramp, window time.Duration
	secure       func(caller *phone) // nil for plain RTP
}

func (l load) phones() []*phone {
	phones := newPhones(l.calls, l.ptime)
	for _, caller := range phones[:l.calls] {
		if l.secure != nil {
			l.secure(caller)
		}
	}
	return phones
}

// directPhones send straight to each other, with as much cryptography as through a relay.
func (l load) directPhones() []*phone {
	phones := l.phones()
	for _, p := range phones {
		p.relay, p.mux = p.peer.addr, false
		if p.keys != nil {
			key, profile := newKey(), srtp.ProtectionProfileAes128CmHmacSha1_80
			p.send, p.peer.receive = newContext(key, profile), newContext(key, profile)
		}
	}
	return phones
}

// through returns a run of the load through a relay that has just started.
func (l load) through(start relayStarter) func(*trial) sample {
	return func(t *trial) sample {
		alone := l.costAlone(t)
		r, ng := start(t), t.dialNG()
		defer ng.conn.Close()
		empty := r.heldMemory("VmRSS")
		phones := l.phones()
		for _, caller := range phones[:l.calls] {
			ng.connect(t.ctx, caller)
		}
		t.shakeHands(phones[:l.calls])

		s := l.talk(t, t.openWire(false), phones, r.isXRSBC).less(alone)
		s[callMemory] = (r.heldMemory("VmHWM") - empty) / 1000 / float64(l.calls)

		for _, caller := range phones[:l.calls] {
			ng.hangUp(t.ctx, caller)
		}
		t.awaitRecords(r, l.calls)
		return s
	}
}

// costAlone returns what the load costs the relay's CPU for each packet, when it sends to itself.
func (l load) costAlone(t *trial) float64 {
	if t.layout != oneCPU {
		return 0
	}
	l.ramp, l.window = 0, l.window/2
	return l.talk(t, t.openWire(true), l.directPhones(), false)[packetCost]
}

// less takes the load's own cost off a sample's. Without one, the cost is the hypervisor's as much as the relay's, and is dropped.
func (s sample) less(alone float64) sample {
	s[packetCost], s[loadCost] = s[packetCost]-alone, alone
	if alone == 0 {
		delete(s, packetCost)
		delete(s, loadCost)
	}
	return s
}

// talk plays the phones' media on a wire, and closes it. The relay's CPU is watched
// from the end of the warm-up until just before the media stops.
func (l load) talk(t *trial, w *wire, phones []*phone, isXRSBC bool) sample {
	defer w.close()
	warmUp, judged := l.ramp+settling, l.ramp+settling
	if l.ramp == 0 {
		warmUp, judged = 2*margin, 0
	}
	g := l.generator(w, phones, judged, warmUp+l.window+margin)
	s, watch := sample{}, g.watch
	if isXRSBC {
		watch = g.watchXRSBC
	}
	g.play(t, func(ctx context.Context) { watch(ctx, t, g.start.Add(warmUp), l.window, s) })

	s[lost], s[delayP99] = g.lostPercent(), float64(g.percentile(99).Microseconds())
	if isXRSBC {
		if s[injected] = float64(g.injected); g.injected == 0 {
			failf("no XR was injected")
		}
	}
	return s
}

// generator returns one that talks until end, and judges the packets that it sends from a time on.
func (l load) generator(w *wire, phones []*phone, judged, end time.Duration) *generator {
	s := schedule{len(phones), l.ptime}
	return &generator{schedule: s, ledger: newLedger(s.due(judged), s.due(end)), phones: phones, wire: w, ramp: l.ramp}
}

// play runs the generator, and beside it a function that watches.
func (g *generator) play(t *trial, watch func(context.Context)) {
	defer realTime()()
	g.start = time.Now()
	group, ctx := errgroup.WithContext(t.ctx)
	group.Go(func() error { return attempt(func() { g.run(ctx, t.layout.tick()) }) })
	group.Go(func() error { return attempt(func() { watch(ctx) }) })
	check(group.Wait())
}

// watch adds the figures of the measured window to s.
func (g *generator) watch(ctx context.Context, t *trial, from time.Time, window time.Duration, s sample) {
	check(sleep(ctx, time.Until(from)))
	since, sent, delivered := t.watchCPU(), g.sent.Load(), g.delivered.Load()
	check(sleep(ctx, window))
	cpu := since()
	sent, delivered = g.sent.Load()-sent, g.delivered.Load()-delivered
	if delivered == 0 {
		failf("no packet came through")
	}
	s[packetCost] = float64(cpu.busy.Microseconds()) / float64(delivered)
	s[offered], s[relayBusy] = 100*float64(sent)/float64(g.due(cpu.wall)), cpu.percent()
}

// watchXRSBC is watch, with the profile and the figures that only xrsbc gives.
func (g *generator) watchXRSBC(ctx context.Context, t *trial, from time.Time, window time.Duration, s sample) {
	const mallocs = "go_memstats_mallocs_total"
	check(sleep(ctx, time.Until(from)-margin))
	defer t.startProfile()()
	before, delivered := t.metric(mallocs), g.delivered.Load()
	g.watch(ctx, t, from, window, s)
	s[allocations] = (t.metric(mallocs) - before) / float64(g.delivered.Load()-delivered)
	s[missed] = t.metric("xrsbc_media_observations_missed_total")
}
