package admission

import (
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// maxRefusalsPerSecond is how far beyond its limit an address is still answered.
const maxRefusalsPerSecond = 1000

// Senders bounds the requests outside a call from each address.
type Senders struct {
	served *transport.Limiter
	heard  *transport.Limiter // is higher: between the two, requests are refused
}

// NewSenders serves each address so many requests a second.
func NewSenders(perSecond float64) Senders {
	heard := perSecond + maxRefusalsPerSecond
	return Senders{transport.NewLimiter(perSecond, burst(perSecond)), transport.NewLimiter(heard, burst(heard))}
}

// Allow reports whether a request from source is to be served, and counts it if so.
func (s Senders) Allow(source netip.Addr, now time.Time) bool { return s.served.Allow(source, now) }

// Screen reports whether a message is worth parsing. A new request of an address that floods us is not.
func (s Senders) Screen(data []byte, from transport.Flow, waited time.Duration, now time.Time) bool {
	if sipmsg.Continues(data) {
		return true
	}
	source := from.Remote.Addr()
	// A reader that is behind has no time for refusals: other trunks are waiting in its socket.
	if waited > maxWait && !from.Protocol.Reliable() && s.served.Spent(source, now) {
		return false
	}
	return s.heard.Allow(source, now)
}
