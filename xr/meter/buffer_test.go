package meter

import (
	"math/rand/v2"
	"testing"
	"time"
)

func TestConfigDefaults(t *testing.T) {
	for given, want := range map[Config]Config{
		{}:                                   {16, JitterBuffer{true, 40 * ms, 200 * ms}},
		{Gmin: 999}:                          {255, JitterBuffer{true, 40 * ms, 200 * ms}},
		{-1, JitterBuffer{Nominal: 60 * ms}}: {16, JitterBuffer{false, 60 * ms, 200 * ms}},
		{2, JitterBuffer{true, 300 * ms, 0}}: {2, JitterBuffer{true, 300 * ms, 300 * ms}},
	} {
		s := New(given).Stats()
		equal(t, "configuration", Config{s.Gmin, s.Buffer.JitterBuffer}, want)
	}
}

func TestClockDriftForAnHour(t *testing.T) {
	const packetTime = 40 * ms
	for _, drift := range []time.Duration{packetTime / 10000, -packetTime / 10000} {
		for _, cfg := range []Config{fixed, {}} {
			s := New(cfg)
			const n = int64(time.Hour / packetTime)
			for i := range n {
				at := time.Duration(i) * (packetTime + drift)
				s.Observe(&Observation{At: epoch.Add(at), Sequence: uint16(i), Timestamp: uint32(320 * i)}, pcmu)
			}
			got := s.Stats()
			checkTally(t, got, tally{Received: n})
			equal(t, "mean nominal delay", got.Buffer.Mean, 40*ms)
			between(t, "peak PDV", got.PDV.Peak, 0, 2*ms)
			between(t, "slices", len(s.Timeline()), maxSlices/2, maxSlices)
		}
	}
}

func TestUnluckyFirstPacket(t *testing.T) {
	for _, stalled := range []int{3, 12, 100} {
		c := newCall()
		for _, p := range c.talk(stalled) {
			p.At = epoch.Add(c.now)
		}
		c.talk(300)
		c.spell("X111")
		checkTally(t, c.stats(fixed), tally{Received: int64(stalled + 304), Late: 1, Reordered: 1})
	}
}

func TestFixedBufferFollowsALongerRoute(t *testing.T) {
	c := newCall()
	delay(100*ms, c.talk(2000)[150:]...)
	between(t, "late packets", c.stats(fixed).DiscardedLate.Packets, 1, int64(2*reviewTime/(20*ms)))
}

func TestAdaptiveBufferTradesDiscardsForDelay(t *testing.T) {
	jittery := func() *call {
		c, random := newCall(), rand.New(rand.NewPCG(2, 2))
		for _, p := range c.talk(3000) {
			delay(time.Duration(random.Int64N(int64(100*ms))), p)
		}
		return c
	}
	// Delays are even from 0 to 100 ms, and a fixed buffer allows about 40.
	between(t, "fixed buffer's discards", lossPercent(jittery().stats(fixed)), 45, 62)

	c := jittery()
	s := c.deliver(New(Config{}))
	got := s.Stats()
	between(t, "adaptive buffer's discards", lossPercent(got), 0, 0.5)
	between(t, "mean nominal delay", got.Buffer.Mean, 90*ms, 110*ms)
	equal(t, "jumps", got.Jumps, 0)

	s.NextInterval(epoch.Add(c.now))
	c.wait(100 * ms)
	c.talk(4000)
	equal(t, "nominal delay once calm", c.deliver(s).Stats().Buffer.Nominal, 40*ms)
	v := s.NextInterval(epoch.Add(c.now))
	equal(t, "low water", v.LowestNominal, 40*ms)
	equal(t, "high water", v.HighestNominal, got.Buffer.Nominal)
}

func TestAdaptiveBufferStopsAtItsMaximum(t *testing.T) {
	c := newCall()
	packets := c.talk(200)
	delay(510*ms, packets[50], packets[60])
	delay(190*ms, packets[100])
	s := c.deliver(New(Config{}))
	checkTally(t, s.Stats(), tally{Received: 200, Reordered: 3, Late: 2})
	equal(t, "high water", s.NextInterval(epoch.Add(c.now)).HighestNominal, 200*ms)
}

func TestPDV(t *testing.T) {
	c := newCall()
	for i, p := range c.talk(2000) {
		delay([]time.Duration{9 * ms, 5 * ms, 17 * ms, 5 * ms}[i%4], p)
	}
	s := c.deliver(New(fixed))
	want := PDV{Samples: 2000, Mean: 4 * ms, Peak: 12 * ms}
	equal(t, "cumulative", s.Stats().PDV, want)
	equal(t, "interval", s.NextInterval(epoch).PDV, want)
}

func TestBunchesAreAllPlayed(t *testing.T) {
	for length := 40 * ms; length <= 80*ms; length += 5 * ms {
		for _, from := range []time.Duration{0, 5 * time.Second} {
			s := talkFor(20 * time.Second).through(bunches(length).during(from, time.Hour)).stats(Config{})
			checkTally(t, s, tally{Received: 1000})
			between(t, "mean nominal delay", s.Buffer.Mean, 40*ms, length+10*ms)
		}
	}
}

func TestALoneSpikeLeavesTheBufferSmall(t *testing.T) {
	for _, length := range []time.Duration{100 * ms, 160 * ms, 300 * ms, time.Second, 3 * time.Second} {
		s := talkFor(20 * time.Second).through(stalls(length, time.Hour)).stats(Config{})
		checkTally(t, s, tally{Received: 1000, Late: int64(length/(20*ms)) - 2})
		equal(t, "mean nominal delay after a stall", s.Buffer.Mean, 40*ms)

		detour := pattern(func(time.Duration) time.Duration { return 190 * ms }).during(time.Second, time.Second+length)
		between(t, "mean nominal delay after a detour", talkFor(20*time.Second).through(detour).stats(Config{}).Buffer.Mean, 40*ms, 100*ms)
	}
}

func TestRareSpikesAreDiscardedAndFrequentOnesBuffered(t *testing.T) {
	for _, period := range []time.Duration{2 * time.Second, 5 * time.Second, 10 * time.Second} {
		s := talkFor(time.Minute).through(stalls(150*ms, period)).stats(Config{})
		// They wait 150, 130, 110, 90, 70 and 50 ms.
		checkTally(t, s, tally{Received: 3000, Late: 6 * int64(time.Minute/period)})
	}
	s := talkFor(time.Minute).through(stalls(150*ms, time.Second)).stats(Config{})
	between(t, "discards", lossPercent(s), 0.1, 0.5)
	between(t, "mean nominal delay", s.Buffer.Mean, 150*ms, 160*ms)
}

func TestWideJitterForcesALongBuffer(t *testing.T) {
	for seed := range uint64(20) {
		between(t, "mean nominal delay", talkFor(10*time.Second).through(evenly(120*ms, seed)).stats(Config{}).Buffer.Mean, 101*ms, 130*ms)
	}
}
