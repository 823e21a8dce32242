package admission

import (
	"math"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// Quota bounds the calls in progress and the new calls in a second.
type Quota struct {
	most int64
	rate *rate.Limiter
	used *atomic.Int64 // shared with the quotas that this one has replaced
	// These are its refusals.
	full, tooFast *refusal.Refusal
}

// NewQuota returns a quota in which 0 is no bound.
func NewQuota(calls int, perSecond float64) *Quota {
	q := &Quota{most: math.MaxInt64, rate: rate.NewLimiter(rate.Inf, 0), used: new(atomic.Int64)}
	q.full, q.tooFast = refusal.CallLimit, refusal.CallRate
	if calls > 0 {
		q.most = int64(calls)
	}
	if perSecond > 0 {
		q.rate = limiter(perSecond)
	}
	return q
}

// BelongTo makes q the quota of one trunk. Its refusals name that, and have no
// Retry-After, which would stop the sender's calls to every other trunk too.
func (q *Quota) BelongTo(trunk string) {
	q.full = refusal.CallLimit.Because("Trunk %s is at its limit of calls in progress (limits.calls: %d).", trunk, q.most)
	q.tooFast = refusal.CallRate.Because("Trunk %s is at its limit of new calls (limits.calls_per_second: %g).", trunk, q.rate.Limit())
	q.full.Header, q.tooFast.Header = "", ""
}

// Inherit counts the calls of old as those of q.
func (q *Quota) Inherit(old *Quota) {
	q.used = old.used
	if q.rate.Limit() == old.rate.Limit() {
		q.rate = old.rate
	}
}

// limiter lets a whole second's allowance come at once.
func limiter(perSecond float64) *rate.Limiter {
	return rate.NewLimiter(rate.Limit(perSecond), int(min(math.Ceil(perSecond), math.MaxInt32)))
}

// Used returns the number of calls in progress.
func (q *Quota) Used() int { return int(q.used.Load()) }

// HasRoom reports whether one more call would be taken now.
func (q *Quota) HasRoom() bool { return Quotas{q}.check() == nil }

// Quotas are all those that one call counts against.
type Quotas []*Quota

// check says what Take would, and counts nothing.
func (qs Quotas) check() *refusal.Refusal {
	for _, q := range qs {
		switch {
		case q.used.Load() >= q.most:
			return q.full
		case q.rate.Limit() != rate.Inf && q.rate.Tokens() < 1:
			return q.tooFast
		}
	}
	return nil
}

// Take counts one more call, or says why there is no room for it. isNew is false for
// a call that comes back with credentials, which has counted against the rates already.
func (qs Quotas) Take(isNew bool) *refusal.Refusal {
	for i, q := range qs {
		if q.used.Add(1) > q.most {
			qs[:i+1].Release()
			return q.full
		}
		if isNew && !q.rate.Allow() {
			qs[:i+1].Release()
			return q.tooFast
		}
	}
	return nil
}

// Force counts a call that is running already, even beyond a limit that has been lowered.
func (qs Quotas) Force() { qs.add(1) }

// Release undoes Take or Force.
func (qs Quotas) Release() { qs.add(-1) }

func (qs Quotas) add(calls int64) {
	for _, q := range qs {
		q.used.Add(calls)
	}
}
