package transport

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// maxSources bounds a Limiter's memory to about 10 MB.
const maxSources = 1 << 16

// Limiter bounds the rate of requests from each IP address. It is safe for
// concurrent use.
type Limiter struct {
	limit rate.Limit
	burst int

	mu sync.Mutex
	// Sources are kept in two generations. When the recent one is full the older
	// is forgotten, so a source that keeps sending is always remembered.
	recent, older map[netip.Addr]*rate.Limiter
}

// NewLimiter allows each source burst requests at once, and perSecond after that.
func NewLimiter(perSecond float64, burst int) *Limiter {
	return &Limiter{limit: rate.Limit(perSecond), burst: burst, recent: map[netip.Addr]*rate.Limiter{}}
}

// Allow reports whether source may make a request now, and counts it if so.
func (l *Limiter) Allow(source netip.Addr, now time.Time) bool {
	return l.bucket(source).AllowN(now, 1)
}

// Spent reports whether Allow would refuse source now. It counts nothing.
func (l *Limiter) Spent(source netip.Addr, now time.Time) bool {
	return l.bucket(source).TokensAt(now) < 1
}

func (l *Limiter) bucket(source netip.Addr) *rate.Limiter {
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket := l.recent[source]
	if bucket == nil {
		if bucket = l.older[source]; bucket == nil {
			bucket = rate.NewLimiter(l.limit, l.burst)
		}
		if len(l.recent) == maxSources/2 {
			l.older, l.recent = l.recent, map[netip.Addr]*rate.Limiter{}
		}
		l.recent[source] = bucket
	}
	return bucket
}
