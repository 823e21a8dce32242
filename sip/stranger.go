package sip

import (
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/internal/recent"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// A scanner must not fill the log, nor keep a real peer's line out of it: each host
// gets a line in strangerPause, and all of them together one a second after a burst.
const (
	strangerPause = time.Minute
	strangerBurst = 20
	maxStrangers  = 256 // above what the rate lets be logged in a pause
)

// strangers limits the log lines about sources that are in no trunk.
type strangers struct {
	mu     sync.Mutex
	logged recent.Map[netip.Addr, time.Time]
	lines  *rate.Limiter
}

func newStrangers() *strangers {
	return &strangers{logged: recent.Map[netip.Addr, time.Time]{Limit: maxStrangers}, lines: rate.NewLimiter(1, strangerBurst)}
}

func (s *strangers) mayLog(host netip.Addr, now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now.Sub(s.logged.Get(host)) < strangerPause || !s.lines.AllowN(now, 1) {
		return false
	}
	s.logged.Put(host, now)
	return true
}

// logStranger tells of a request or a connection that was refused for its source. It has no record.
func (s *Server) logStranger(from transport.Flow, what string) {
	if !s.strangers.mayLog(from.Remote.Addr(), time.Now()) {
		return
	}
	remedy := "if it is a peer, add it to its trunk's sources"
	if t := s.router.Table().TargetAt(from); t != nil {
		remedy = "it is a target of trunk " + t.Name + "; add it to that trunk's sources to take its calls"
	}
	s.stack.Log.Warn("refused a source that is in no trunk",
		"source", from.Remote.String(), "transport", from.Protocol.String(), "refused", what, "remedy", remedy)
}

// admit reports whether a source may use a transport.
func (s *Server) admit(protocol transport.Protocol, source netip.AddrPort) bool {
	admitted := s.router.Admit(protocol, source)
	if !admitted {
		s.logStranger(transport.Flow{Protocol: protocol, Remote: source}, "connection")
	}
	return admitted
}
