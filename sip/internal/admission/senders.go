package admission

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/internal/recent"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	// maxRefusalsPerSecond is how far beyond its limit an address is still answered.
	maxRefusalsPerSecond = 1000
	// maxSenders bounds the addresses that are remembered, to about 20 MB. One that keeps sending always is.
	maxSenders = 1 << 16
)

// Senders bounds the requests outside a call from each address.
type Senders struct {
	perSecond float64

	mu    sync.Mutex
	known recent.Map[netip.Addr, allowance]
}

// allowance is what one address may send. Between served and the higher heard, its requests are refused.
type allowance struct{ served, heard *rate.Limiter }

// NewSenders serves each address so many requests a second.
func NewSenders(perSecond float64) *Senders {
	return &Senders{perSecond: perSecond, known: recent.Map[netip.Addr, allowance]{Limit: maxSenders / 2}}
}

func (s *Senders) allowanceOf(source netip.Addr) allowance {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.known.Get(source)
	if a.served == nil {
		a = allowance{limiter(s.perSecond), limiter(s.perSecond + maxRefusalsPerSecond)}
		s.known.Put(source, a)
	}
	return a
}

// Allow reports whether a request from source is to be served, and counts it if so.
func (s *Senders) Allow(source netip.Addr, now time.Time) bool {
	return s.allowanceOf(source).served.AllowN(now, 1)
}

// Screen reports whether a message is worth parsing. A new request of an address that floods us is not.
func (s *Senders) Screen(data []byte, from transport.Flow, waited time.Duration, now time.Time) bool {
	if sipmsg.Continues(data) {
		return true
	}
	a := s.allowanceOf(from.Remote.Addr())
	// A reader that is behind has no time for refusals: other trunks are waiting in its socket.
	if waited > maxWait && !from.Protocol.Reliable() && a.served.TokensAt(now) < 1 {
		return false
	}
	return a.heard.AllowN(now, 1)
}
