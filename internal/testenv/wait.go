package testenv

import (
	"testing"
	"time"
)

// Eventually waits until a condition holds. Its deadline allows for a heavily loaded machine.
func Eventually(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(time.Minute); ; {
		asked := time.Now()
		if holds() {
			return
		}
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
		// A costly check must leave the processor to what it waits for.
		time.Sleep(min(max(4*time.Since(asked), 2*time.Millisecond), 100*time.Millisecond))
	}
}
