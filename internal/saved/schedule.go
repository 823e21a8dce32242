package saved

import (
	"math/rand/v2"
	"time"
)

const (
	// Interval is the time from one routine save of a call to the next, and so bounds
	// the measurement that a crash loses.
	Interval = 30 * time.Second
	// leastWait spares the shortest calls a routine save.
	leastWait = 5 * time.Second
)

// FirstWait returns the time from a save that a change caused to the next routine one.
// It is random, so that calls which began or were restored together are not saved together.
func FirstWait() time.Duration { return Interval - rand.N(Interval-leastWait) }
