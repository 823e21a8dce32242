package sip

import (
	"math"
	"sync/atomic"

	"golang.org/x/time/rate"
)

// quota bounds the calls in progress and the new calls in a second.
type quota struct {
	most int64
	rate *rate.Limiter
	used atomic.Int64
}

// newQuota returns a quota in which 0 is no bound.
func newQuota(calls int, perSecond float64) *quota {
	q := &quota{most: math.MaxInt64, rate: rate.NewLimiter(rate.Inf, 0)}
	if calls > 0 {
		q.most = int64(calls)
	}
	if perSecond > 0 {
		q.rate = rate.NewLimiter(rate.Limit(perSecond), burst(perSecond))
	}
	return q
}

// burst lets a whole second's allowance come at once.
func burst(perSecond float64) int { return int(min(math.Ceil(perSecond), math.MaxInt32)) }

// take counts one more call, or says why there is no room for it.
func (q *quota) take() *refusal {
	if q.used.Add(1) > q.most {
		q.release()
		return callLimit
	}
	if !q.rate.Allow() {
		q.release()
		return callRate
	}
	return nil
}

func (q *quota) release() { q.used.Add(-1) }
