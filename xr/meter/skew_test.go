package meter

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

// wrongClocks spoil a call as a sender's clock would.
var wrongClocks = map[string]func(*call) *call{
	"0.1 % slow":     func(c *call) *call { return c.drift(1.001) },
	"0.5 % fast":     func(c *call) *call { return c.drift(0.995) },
	"1 % slow":       func(c *call) *call { return c.drift(1.01) },
	"2 % slow":       func(c *call) *call { return c.drift(1.02) },
	"5 % fast":       func(c *call) *call { return c.drift(0.95) },
	"8 % slow":       func(c *call) *call { return c.drift(1.08) },
	"twice the rate": func(c *call) *call { return c.pace(2) },
	"half the rate":  func(c *call) *call { return c.pace(0.5) },
}

func TestWrongClockIsNotJitter(t *testing.T) {
	for name, spoil := range wrongClocks {
		t.Run(name, func(t *testing.T) {
			for _, cfg := range []Config{fixed, {}} {
				c := spoil(talkFor(time.Minute))
				lasted := c.packets[len(c.packets)-1].At.Sub(epoch)
				s := c.deliver(New(cfg))
				got := s.Stats()
				checkTally(t, got, tally{Received: 3000})
				equal(t, "packet time", got.PacketTime, 20*ms)
				between(t, "mean nominal delay", got.Buffer.Mean, 40*ms, 41*ms)
				between(t, "highest jitter", got.Jitter.Max, 0, ms/4)
				between(t, "length", got.Bursts.GapDuration, lasted-100*ms, lasted+100*ms)
				equal(t, "discards in the interval", s.NextInterval(epoch).DiscardedLate, Discards{})
				checkConsistent(t, s, 3000)
			}
		})
	}
}

func TestFaultsShowOverAWrongClock(t *testing.T) {
	for name, spoil := range wrongClocks {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(5) {
				s := spoil(talkFor(time.Minute)).through(evenly(18*ms, seed)).stats(Config{})
				// The mean distance of two even draws is a third of their range.
				between(t, "jitter", s.Jitter.Mean, 5700*time.Microsecond, 6300*time.Microsecond)
				equal(t, "discards", s.Discarded(), 0)
				between(t, "mean nominal delay", s.Buffer.Mean, 40*ms, 42*ms)
			}
			// Of each 100 packets, 5 or 6 wait for over 40 ms.
			between(t, "discards from spikes", lossPercent(spoil(talkFor(time.Minute)).through(stalls(150*ms, 2*time.Second)).stats(Config{})), 4.5, 6.5)

			c := talkFor(10 * time.Second)
			c.lose(500)
			c.talk(500)
			checkTally(t, spoil(c).stats(Config{}), tally{Received: 1000, Lost: 500})
		})
	}
}

func TestWrongClockWithSilenceSuppression(t *testing.T) {
	for name, spoil := range wrongClocks {
		for seed := range uint64(10) {
			s := spoil(suppressors["comfort noise"].converse(rand.New(rand.NewPCG(seed, 1)))).stats(Config{})
			equal(t, fmt.Sprint(name, seed), s.Lost+s.Discarded(), 0)
			between(t, "mean nominal delay", s.Buffer.Mean, 40*ms, 60*ms)
			between(t, "jitter", s.Jitter.Mean, 0, ms)
		}
	}
}

func TestEachCodecHasItsOwnClock(t *testing.T) {
	c := newCall()
	for i, rate := range []uint32{8000, 16000, 8000} {
		c.format.ClockRate = rate
		for _, p := range c.talk(1500) {
			p.format, p.PayloadType = pcmu, uint8(i)
		}
	}
	s := c.stats(Config{})
	checkTally(t, s, tally{Received: 4500})
	between(t, "mean nominal delay", s.Buffer.Mean, 40*ms, 45*ms)
	between(t, "jitter", s.Jitter.Mean, 0, ms/2)
}

func TestWrongClockIsSaved(t *testing.T) {
	all, first := talkFor(20*time.Second).pace(0.5), newCall()
	first.packets, all.packets = all.packets[:500], all.packets[500:]
	checkClean(t, all.deliver(restored(t, first.deliver(New(fixed)))).Stats(), tally{Received: 1000})
}

func TestAQueueIsNotAWrongClock(t *testing.T) {
	const second = time.Second
	filling := pattern(func(at time.Duration) time.Duration { return (at - 20*second) / 20 }).during(20*second, 24*second)
	// The delay passes 40 ms after a fifth of the 200 packets.
	between(t, "late behind a queue that fills", talkFor(time.Minute).through(filling).stats(fixed).DiscardedLate.Packets, 120, 160)

	draining := pattern(func(at time.Duration) time.Duration { return (2*second - at) / 5 }).during(0, 2*second)
	s := talkFor(time.Minute).through(draining).stats(Config{})
	equal(t, "discards after a queue that drains at the start", s.Discarded(), 0)
	between(t, "mean nominal delay", s.Buffer.Mean, 40*ms, 45*ms)
}

func TestJitterIsNotAWrongClock(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 8))
		draw := func(most time.Duration) time.Duration { return ms + time.Duration(random.Int64N(int64(most))) }
		route := draw(200 * ms)
		newRoute := pattern(func(time.Duration) time.Duration { return route }).during(draw(3*time.Second), time.Hour)
		for _, p := range []pattern{evenly(draw(150*ms), seed), bunches(draw(300 * ms)), newRoute} {
			s := New(Config{})
			for _, p := range talkFor(10 * time.Second).through(p).arrivals() {
				if s.Observe(&p.Observation, p.format); s.clock.skew.excess != 0 {
					t.Fatalf("seed %d: the clock was taken to be off by %v", seed, s.clock.skew.excess)
				}
			}
		}
	}
}
