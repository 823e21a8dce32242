package meter

import (
	"strings"
	"testing"
	"time"
)

// The example of RFC 3611 §4.7.2, with errata 4386 and 4597. The RFC rounds
// its gap density and sums its gap durations, against its own definitions.
func TestWorkedExample(t *testing.T) {
	c := newCall()
	c.packetTime = 10 * ms
	c.spell("11110111111111111111111X111X1011110111111111111111111X1111111111")
	s := c.stats(fixed)
	b := s.Bursts
	got := [4]int64{256 * s.Lost / s.Expected, 256 * s.Discarded() / s.Expected, 256 * b.Bad / b.Expected, 256 * b.GapBad / b.GapExpected}
	equal(t, "loss, discard, burst and gap density", got, [4]int64{12, 12, 85, 9})
	equal(t, "burst duration", b.MeanDuration(), 120*ms)
	equal(t, "gap duration", b.MeanGapDuration(), 260*ms)
	near(t, "burst density", b.DensityPercent(), 100*4.0/12)
	near(t, "gap density", b.GapDensityPercent(), 100*2.0/52)
	equal(t, "burst of loss", s.LossBursts.Duration, 60*ms)
	equal(t, "burst of discards", s.DiscardBursts.Duration, 50*ms)
}

func TestGmin(t *testing.T) {
	for good, bursts := range map[int]int64{3: 1, 4: 0} {
		c := newCall()
		c.spell("10" + strings.Repeat("1", good) + "01")
		equal(t, "bursts", c.stats(Config{Gmin: 4}).Bursts.Count, bursts)
	}
}

func TestSilenceEndsABurst(t *testing.T) {
	for silent, bursts := range map[time.Duration]int64{11 * 20 * ms: 1, 12 * 20 * ms: 0} {
		c := newCall()
		c.spell("111011")
		c.wait(silent)
		c.spell("110111")
		equal(t, "bursts", c.stats(fixed).Bursts.Count, bursts)
	}
}

func TestNoPackets(t *testing.T) {
	s := New(fixed)
	buffer := Buffer{fixed.JitterBuffer, 40 * ms}
	got := s.Stats()
	equal(t, "stats", got, Stats{Gmin: 16, BurstRatio: 1, Buffer: buffer})
	equal(t, "loss", lossPercent(got), 0)
	equal(t, "gap density", got.Bursts.GapDensityPercent(), 0)
	equal(t, "gap duration", got.Bursts.MeanGapDuration(), 0)
	equal(t, "slices", len(s.Timeline()), 0)
	equal(t, "interval", s.NextInterval(epoch).Expected, 0)
}

func TestNoLossAndNoBurst(t *testing.T) {
	c := newCall()
	c.talk(50)
	s := c.stats(fixed)
	equal(t, "bursts", s.Bursts, Bursts{Gaps: 1, GapExpected: 50, GapDuration: time.Second})
	equal(t, "burst density", s.Bursts.DensityPercent(), 0)
	equal(t, "burst duration", s.Bursts.MeanDuration(), 0)
	equal(t, "burst ratio", s.BurstRatio, 1)
}

func TestNoGap(t *testing.T) {
	c := newCall()
	packets := c.talk(3)
	delay(100*ms, packets[0], packets[2])
	b := c.stats(fixed).Bursts
	equal(t, "bursts", b, Bursts{Count: 1, Bad: 2, Expected: 3, Duration: 60 * ms, SquaresMS: 3600})
	equal(t, "gap density", b.GapDensityPercent(), 0)
	equal(t, "gap duration", b.MeanGapDuration(), 0)
}

func TestEarlyLossInALongCall(t *testing.T) {
	c := newCall()
	c.talk(50)
	c.lose(30)
	c.talk(29920)
	s := c.deliver(New(Config{}))
	near(t, "loss", lossPercent(s.Stats()), 0.1)
	for i, slice := range s.Timeline() {
		want := Slice{Offset: time.Duration(i) * 40 * time.Second, Duration: 40 * time.Second, Expected: 2000, HasJitter: true, BurstRatio: 1}
		if i == 0 {
			want.Lost, want.BurstRatio = 30, slice.BurstRatio
			near(t, "burst ratio", slice.BurstRatio, 1/(1.0/1970+1.0/30))
			near(t, "loss", percent(slice.Lost+slice.Discarded, slice.Expected), 1.5)
		}
		equal(t, "slice", slice, want)
	}
	equal(t, "slices", len(s.Timeline()), 15)
}

func TestTimelineBooksFaultsToTheirTime(t *testing.T) {
	c := newCall()
	c.talk(200)
	c.lose(400)
	c.talk(150)
	for i, p := range c.talk(200) {
		delay(time.Duration(i%2)*10*ms, p)
	}
	c.spell("X1111")
	timeline := c.deliver(New(fixed)).Timeline()
	equal(t, "slices", len(timeline), 4)
	for i, want := range [][3]int64{{250, 50, 0}, {250, 250, 0}, {250, 100, 0}, {205, 0, 1}} {
		got := timeline[i]
		equal(t, "expected, lost, discarded", [3]int64{got.Expected, got.Lost, got.Discarded}, want)
		equal(t, "silent", got.Silent, false)
		equal(t, "has jitter", got.HasJitter, i != 1)
	}
	equal(t, "jitter before", timeline[2].Jitter, 0)
	between(t, "jitter", timeline[3].Jitter, 9*ms, 10*ms)
	equal(t, "last duration", timeline[3].Duration, 4100*ms)
}
