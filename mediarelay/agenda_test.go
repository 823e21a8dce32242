package mediarelay

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachSessionTimesOutWhenItIsDue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const timeout = 10 * time.Second
		relay, random := &Relay{holdTimeout: timeout}, rand.New(rand.NewPCG(1, 2))
		for i := range 300 {
			start, again := time.Duration(random.Int64N(int64(time.Minute))), time.Duration(random.Int64N(int64(timeout)))
			go func() {
				timedOut := make(chan time.Time, 1)
				s := relay.NewSession(SessionConfig{OnTimeout: func() { timedOut <- time.Now() }})
				time.Sleep(start)
				s.Connect()
				time.Sleep(again)
				if i%3 == 0 {
					s.Close()
					return
				}
				s.mu.Lock()
				s.restartTimers(time.Now())
				s.mu.Unlock()
				due := time.Now().Add(timeout)
				if late := (<-timedOut).Sub(due); late < 0 || late > agendaStep {
					t.Errorf("a session timed out %v late", late)
				}
			}()
		}
		time.Sleep(time.Minute + 3*timeout)
		for i := range relay.agendas {
			a := &relay.agendas[i]
			a.mu.Lock()
			if len(a.entries) > 0 {
				t.Errorf("%d sessions are still in an agenda", len(a.entries))
			}
			a.mu.Unlock()
		}
	})
}
