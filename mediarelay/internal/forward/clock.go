package forward

import "time"

const (
	// minStep is the least change in the wall clock that counts as a step.
	// Slewing moves the wall and monotonic clocks alike.
	minStep = 200 * time.Microsecond
	// stepMemory is how long after a step a stamp may date from before it.
	stepMemory = time.Second
)

// An instant is a reading of the monotonic clock, as the time since origin. It is a
// third of the size of a time.Time, of which a call would hold dozens. Zero is never.
type instant = time.Duration

var origin = time.Now()

func now() instant { return time.Since(origin) }

// A clock turns the kernel's stamps, which follow the wall clock, into instants.
type clock struct {
	// current ties the two clocks together; previous did before the last step.
	current, previous anchor
}

// An anchor is one moment on both clocks.
type anchor struct {
	time time.Time
	at   instant
	wall int64
}

func anchorAt(t time.Time) anchor { return anchor{t, t.Sub(origin), t.UnixNano()} }

// newAnchor takes the best of three readings. The wall clock is read first, so
// an interruption makes it seem behind.
func newAnchor() anchor {
	best := anchorAt(time.Now())
	for range 2 {
		if next := anchorAt(time.Now()); best.convert(next.wall) > next.at {
			best = next
		}
	}
	return best
}

func (a *anchor) convert(stamp int64) instant { return a.at + time.Duration(stamp-a.wall) }

func (a *anchor) agrees(b anchor) bool { return (a.convert(b.wall) - b.at).Abs() < minStep }

func newClock() clock { return clock{current: newAnchor()} }

// now also notices if the wall clock has stepped.
func (c *clock) now() instant {
	reading := anchorAt(time.Now())
	if !c.current.agrees(reading) {
		if fresh := newAnchor(); !c.current.agrees(fresh) {
			c.previous, c.current = c.current, fresh
		}
	}
	return reading.at
}

// arrival returns the instant of a stamp that was made before now. A zero stamp is unknown.
func (c *clock) arrival(stamp int64, now instant) instant {
	if stamp == 0 {
		return now
	}
	at := c.current.convert(stamp)
	if c.previous.at != 0 && now-c.current.at < stepMemory {
		// Of the two readings, the true one is the later that is not in the future.
		if old := c.previous.convert(stamp); old <= now && (at > now || old > at) {
			return old
		}
	}
	return min(at, now)
}

// time returns an instant with its reading of the wall clock.
func (c *clock) time(at instant) time.Time { return c.current.time.Add(at - c.current.at) }
