package sip

import (
	"math"
	"slices"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// quota bounds the calls in progress and the new calls in a second.
type quota struct {
	most int64
	rate *rate.Limiter
	used *atomic.Int64 // shared with the quotas that this one has replaced
}

// newQuota returns a quota in which 0 is no bound.
func newQuota(calls int, perSecond float64) *quota {
	q := &quota{most: math.MaxInt64, rate: rate.NewLimiter(rate.Inf, 0), used: new(atomic.Int64)}
	if calls > 0 {
		q.most = int64(calls)
	}
	if perSecond > 0 {
		q.rate = rate.NewLimiter(rate.Limit(perSecond), burst(perSecond))
	}
	return q
}

// inherit counts the calls of old as those of q.
func (q *quota) inherit(old *quota) {
	q.used = old.used
	if q.rate.Limit() == old.rate.Limit() {
		q.rate = old.rate
	}
}

// burst lets a whole second's allowance come at once.
func burst(perSecond float64) int { return int(min(math.Ceil(perSecond), math.MaxInt32)) }

// check says what take would, and counts nothing.
func (q *quota) check() *refusal.Refusal {
	switch {
	case q.used.Load() >= q.most:
		return refusal.CallLimit
	case q.rate.Limit() != rate.Inf && q.rate.Tokens() < 1:
		return refusal.CallRate
	}
	return nil
}

// take counts one more call, or says why there is no room for it.
func (q *quota) take() *refusal.Refusal {
	if q.used.Add(1) > q.most {
		q.release()
		return refusal.CallLimit
	}
	if !q.rate.Allow() {
		q.release()
		return refusal.CallRate
	}
	return nil
}

func (q *quota) release() { q.used.Add(-1) }

// quotas returns those that a call between two trunks counts against.
func (r *routing) quotas(trunks [2]*trunk) []*quota {
	return slices.Compact([]*quota{r.quota, trunks[caller].quota, trunks[callee].quota})
}
