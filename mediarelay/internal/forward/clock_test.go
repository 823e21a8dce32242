package forward

import (
	"testing"
	"time"
)

func TestArrivalIgnoresStepsOfTheWallClock(t *testing.T) {
	for _, step := range []time.Duration{time.Hour, -time.Hour, time.Second, -time.Second} {
		// An anchor that is out by the step is what a clock holds once the wall clock has stepped.
		c := newClock()
		c.current.wall -= int64(step)
		c.now()
		now := c.current.at // when the step was noticed
		const age = 20 * time.Millisecond
		after := c.current.wall - int64(age)
		for name, stamp := range map[string]int64{"before": after - int64(step), "after": after} {
			if off := c.arrival(stamp, now) - (c.current.at - age); off.Abs() > minStep {
				t.Errorf("a stamp from %s a step of %v is out by %v", name, step, off)
			}
		}
	}
}

func TestUnknownAndFutureStampsAreNow(t *testing.T) {
	c := newClock()
	now := c.now()
	for _, stamp := range []int64{0, time.Now().Add(time.Minute).UnixNano()} {
		if at := c.arrival(stamp, now); at != now {
			t.Errorf("stamp %d: got %v, want %v", stamp, at, now)
		}
	}
}
