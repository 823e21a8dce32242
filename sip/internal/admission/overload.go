package admission

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// An INVITE is late if it waited to be read for longer than maxWait, a tenth of
	// the usual T1, or if more than maxWaiting calls, about as much work, have yet to begin.
	maxWait    = 50 * time.Millisecond
	maxWaiting = 64
	// A pause or a burst makes INVITEs late too, but then the queue empties. It is
	// overload once all have been late for onset, and at least onsetCalls in a row.
	onset      = 500 * time.Millisecond
	onsetCalls = 64
	// surge is so many calls yet to begin that running ones cannot wait for onset.
	surge = 8 * maxWaiting
	// relief is how long none must be late for overload to be over.
	relief = time.Second
	// leastAdmitted leaves each trunk a share even while a backlog lets almost nothing in.
	leastAdmitted = maxWaiting
	// halfLife is how soon a trunk's past attempts cease to count against it.
	halfLife = time.Second
)

// load decides which new calls there is no processor time for. As in CoDel
// (RFC 8289), the sign is a queue that never empties.
type load struct {
	// waiting counts the calls that have been read and have not begun.
	waiting  atomic.Int64
	halfLife time.Duration

	mu        sync.Mutex
	lateCalls int // in a row
	lateSince time.Time
	shedUntil time.Time
	// attempts, by trunk, and admitted are halved every halfLife.
	attempts map[string]int
	admitted int
	halved   time.Time
}

// admits reports whether to take on a call from a trunk. In overload the late ones
// are shed, except from trunks that ask for less than an equal share of what is admitted.
func (l *load) admits(trunk string, waited time.Duration, now time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget(now)
	l.attempts[trunk]++
	late := waited > maxWait || l.waiting.Load() > maxWaiting
	if l.sheds(late, now) && l.attempts[trunk]*len(l.attempts) > max(l.admitted, leastAdmitted) {
		return false
	}
	l.admitted++
	return true
}

// sheds notes whether a call is late, and reports whether it is so through overload.
func (l *load) sheds(late bool, now time.Time) bool {
	if !late {
		l.lateCalls = 0
		return false
	}
	l.lateCalls++
	if l.lateCalls == 1 {
		l.lateSince = now
	}
	overloaded := now.Before(l.shedUntil) || l.waiting.Load() >= surge || l.lateCalls >= onsetCalls && now.Sub(l.lateSince) >= onset
	if overloaded {
		l.shedUntil = now.Add(relief)
	}
	return overloaded
}

func (l *load) forget(now time.Time) {
	halvings := now.Sub(l.halved) / l.halfLife
	if halvings <= 0 {
		return
	}
	l.halved = now
	l.admitted >>= halvings
	for trunk := range l.attempts {
		l.attempts[trunk] >>= halvings
		if l.attempts[trunk] == 0 {
			delete(l.attempts, trunk)
		}
	}
}
