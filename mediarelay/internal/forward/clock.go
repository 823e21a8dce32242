package forward

import "time"

const (
	// minStep is the least change in the wall clock that counts as a step.
	// Slewing moves the wall and monotonic clocks alike.
	minStep = 200 * time.Microsecond
	// stepMemory is how long after a step a stamp may date from before it.
	stepMemory = time.Second
)

// A clock turns the kernel's stamps, which follow the wall clock, into times
// on the monotonic clock, which does not step.
type clock struct {
	// current ties the two clocks together; previous did before the last step.
	current, previous anchor
}

// An anchor is one instant on both clocks.
type anchor struct {
	at   time.Time
	wall int64
}

func newClock() clock { return clock{current: newAnchor()} }

// newAnchor takes the best of three readings. The wall clock is read first, so
// an interruption makes it seem behind.
func newAnchor() anchor {
	var best anchor
	for i := range 3 {
		if now := time.Now(); i == 0 || best.convert(now.UnixNano()).After(now) {
			best = anchor{now, now.UnixNano()}
		}
	}
	return best
}

func (a anchor) convert(stamp int64) time.Time { return a.at.Add(time.Duration(stamp - a.wall)) }

func (a anchor) holds(at time.Time, wall int64) bool { return a.convert(wall).Sub(at).Abs() < minStep }

// now returns the time, and notices if the wall clock has stepped.
func (c *clock) now() time.Time {
	now := time.Now()
	if !c.current.holds(now, now.UnixNano()) {
		if fresh := newAnchor(); !c.current.holds(fresh.at, fresh.wall) {
			c.previous, c.current = c.current, fresh
		}
	}
	return now
}

// arrival returns the time of a stamp that was made before now. A zero stamp
// is unknown.
func (c *clock) arrival(stamp int64, now time.Time) time.Time {
	if stamp == 0 {
		return now
	}
	at := c.current.convert(stamp)
	if !c.previous.at.IsZero() && now.Sub(c.current.at) < stepMemory {
		// Of the two readings, the true one is the later that is not in the future.
		if old := c.previous.convert(stamp); !old.After(now) && (at.After(now) || old.After(at)) {
			return old
		}
	}
	if at.After(now) {
		return now
	}
	return at
}
