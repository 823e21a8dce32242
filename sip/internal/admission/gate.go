// Package admission decides what there is room for: it has the limits on calls and
// on requests, and sheds new calls in overload. All of it is safe for concurrent use.
package admission

import (
	"cmp"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

const (
	// maxShedRecords bounds the records of shed attempts in a second: enough to
	// show who was turned away, and too few to add to the load.
	maxShedRecords = 100
	// Within a call, requests beyond maxCallRequests a second and a burst of maxCallBurst
	// are dropped. DTMF in INFO makes the most, at about ten a second.
	maxCallRequests = 50
	maxCallBurst    = 250
)

// Tuning is what tests replace, so as not to race with real time. The zero value replaces nothing.
type Tuning struct {
	HalfLife   time.Duration
	NewLimiter func(rate.Limit, int) *rate.Limiter
}

// Gate stands before all the calls of one server.
type Gate struct {
	load       load
	newLimiter func(rate.Limit, int) *rate.Limiter
	// records is the allowance of records for attempts that are shed.
	records *rate.Limiter
	// portless is set while the last call to ask for media ports got none.
	portless atomic.Bool
	draining atomic.Bool
}

// NewGate returns an open gate.
func NewGate(tuning Tuning) *Gate {
	g := &Gate{load: load{halfLife: cmp.Or(tuning.HalfLife, halfLife), attempts: map[string]int{}}, newLimiter: tuning.NewLimiter}
	if g.newLimiter == nil {
		g.newLimiter = rate.NewLimiter
	}
	g.records = g.newLimiter(maxShedRecords, maxShedRecords)
	return g
}

// Drain closes the gate to new calls for good.
func (g *Gate) Drain() { g.draining.Store(true) }

// Draining reports whether Drain has been called.
func (g *Gate) Draining() bool { return g.draining.Load() }

// Admits reports whether there is processor time for a call from a trunk, whose INVITE waited so long to be read.
func (g *Gate) Admits(trunk string, waited time.Duration) bool {
	return g.load.admits(trunk, waited, time.Now())
}

// AddWaiting counts calls that have been read and have not begun.
func (g *Gate) AddWaiting(delta int64) { g.load.waiting.Add(delta) }

// NotePorts is told whether a new call got the media ports that it asked for.
func (g *Gate) NotePorts(got bool) { g.portless.Store(!got) }

// MayRecord reports whether a refused attempt gets a record, and counts it if so.
func (g *Gate) MayRecord(r *refusal.Refusal) bool { return !r.Sheds || g.records.Allow() }

// Shed returns the refusal for an INVITE that is to leave no state, because there is room
// neither for its call nor for its record, or else nil. refused is what has been found
// against the call so far; if that is nothing, quotas is asked for those that apply.
func (g *Gate) Shed(refused *refusal.Refusal, quotas func() Quotas) *refusal.Refusal {
	if g.records.Tokens() >= 1 {
		return nil
	}
	if g.Draining() {
		return refusal.ShuttingDown
	}
	if refused == nil {
		refused = quotas().check()
	}
	if refused == nil && g.portless.Load() {
		return refusal.NoPorts // attempts that may have a record find out when ports are free again
	}
	if refused != nil && refused.Sheds {
		return refused
	}
	return nil
}

// NewAllowance returns the limit on requests within one call, which keeps that
// call from filling the transaction table that all share.
func (g *Gate) NewAllowance() *rate.Limiter { return g.newLimiter(maxCallRequests, maxCallBurst) }
