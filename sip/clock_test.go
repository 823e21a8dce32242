package sip

import (
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/call"
)

// clock runs the timers of a server's calls and transactions. It keeps real
// time, but a test can move it on.
type clock struct {
	mu     sync.Mutex
	alarms []alarm
}

type alarm struct {
	timer *time.Timer
	due   time.Time
	ring  func()
}

func (c *clock) afterFunc(d time.Duration, f func()) *time.Timer {
	c.mu.Lock()
	defer c.mu.Unlock()
	a := alarm{time.AfterFunc(d, f), time.Now().Add(d), f}
	c.alarms = append(c.alarms, a)
	return a.timer
}

// skip brings every running timer forward by d, and fires in order those that are then due.
func (c *clock) skip(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	running := slices.DeleteFunc(c.alarms, func(a alarm) bool { return !a.timer.Stop() })
	slices.SortFunc(running, func(a, b alarm) int { return a.due.Compare(b.due) })
	c.alarms = nil
	for _, a := range running {
		if a.due = a.due.Add(-d); time.Until(a.due) <= 0 {
			a.ring()
			continue
		}
		a.timer.Reset(time.Until(a.due))
		c.alarms = append(c.alarms, a)
	}
}

// skip moves the clock on once each call has finished the work in hand, since a
// message leaves before its timer starts.
func (r *rig) skip(d time.Duration) {
	r.server.calls.Each(func(*call.Call) {})
	r.clock.skip(d)
}
