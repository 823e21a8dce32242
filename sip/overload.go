package sip

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	// maxRefusalsPerSecond is how far beyond its limit an address is still answered.
	maxRefusalsPerSecond = 1000
	// maxShedRecords bounds the records of shed attempts in a second: enough to
	// show who was turned away, and too few to add to the load.
	maxShedRecords = 100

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
	waiting atomic.Int64
	// records is the allowance of records for attempts that are shed.
	records *rate.Limiter
	// portless is set while the last call to ask for media ports got none.
	portless atomic.Bool

	mu        sync.Mutex
	lateCalls int // in a row
	lateSince time.Time
	shedUntil time.Time
	// attempts, by trunk, and admitted are halved every halfLife.
	attempts map[string]int
	admitted int
	halved   time.Time
}

func newLoad() *load {
	return &load{records: rate.NewLimiter(maxShedRecords, maxShedRecords), attempts: map[string]int{}}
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
	if l.lateCalls++; l.lateCalls == 1 {
		l.lateSince = now
	}
	overloaded := now.Before(l.shedUntil) || l.waiting.Load() >= surge || l.lateCalls >= onsetCalls && now.Sub(l.lateSince) >= onset
	if overloaded {
		l.shedUntil = now.Add(relief)
	}
	return overloaded
}

func (l *load) forget(now time.Time) {
	halvings := now.Sub(l.halved) / halfLife
	if halvings <= 0 {
		return
	}
	l.halved = now
	l.admitted >>= halvings
	for trunk := range l.attempts {
		if l.attempts[trunk] >>= halvings; l.attempts[trunk] == 0 {
			delete(l.attempts, trunk)
		}
	}
}

// screen turns down, unparsed, the new requests of an address that floods us.
func (s *Server) screen(data []byte, from transport.Flow, waited time.Duration) bool {
	if message.Continues(data) {
		return true
	}
	r, source, now := s.routing(), from.Remote.Addr(), time.Now()
	// A reader that is behind has no time for refusals: other trunks are waiting in its socket.
	if waited > maxWait && !from.Protocol.Reliable() && r.requests.Spent(source, now) {
		return false
	}
	return r.screen.Allow(source, now)
}

// shed refuses an INVITE with no state and no record, if there is room neither
// for its call nor for its record. It reports whether it did. refused is what
// has been found against the call so far.
func (s *Server) shed(in *incoming, refused *refusal.Refusal, trunks [2]*trunk) bool {
	if s.load.records.Tokens() >= 1 {
		return false
	}
	if s.draining.Load() {
		refused = refusal.ShuttingDown
	}
	if refused == nil {
		for _, q := range in.routing.quotas(trunks) {
			refused = cmp.Or(refused, q.check())
		}
	}
	if refused == nil && s.load.portless.Load() {
		refused = refusal.NoPorts // those that may have a record find out when ports are free again
	}
	if refused == nil || !refused.Sheds {
		return false
	}
	s.metrics.unrecorded.Inc()
	in.refuse(refused)
	return true
}
