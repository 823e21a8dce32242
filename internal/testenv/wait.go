package testenv

import (
	"testing"
	"time"
)

// Eventually waits until a condition holds. Its deadline allows for a heavily loaded
// machine, and it asks ever less often, so as not to add to the load.
func Eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	giveUp := time.Now().Add(time.Minute)
	for pause := time.Millisecond; !holds(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(giveUp) {
			tb.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}
