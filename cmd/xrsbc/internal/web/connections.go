package web

import (
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// maxConnections keeps careless clients from taking the descriptors that calls need.
const maxConnections = 128

// connections keeps within that limit by closing an old one. To make a new one wait
// instead would hold up /readyz, and so could move a pair's addresses.
type connections struct {
	log  *slog.Logger
	warn rate.Sometimes

	mu   sync.Mutex
	open map[net.Conn]activity
}

type activity struct {
	busy  bool // with a request
	since time.Time
}

// givesWayTo puts idle connections first, and then those that have been as they are for longest.
func (a activity) givesWayTo(b activity) bool {
	if a.busy != b.busy {
		return b.busy
	}
	return a.since.Before(b.since)
}

func newConnections(log *slog.Logger) *connections {
	return &connections{log: log, warn: rate.Sometimes{Interval: time.Minute}, open: map[net.Conn]activity{}}
}

// track is an http.Server's ConnState.
func (c *connections) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch _, known := c.open[conn]; {
	case state == http.StateClosed || state == http.StateHijacked:
		delete(c.open, conn)
	case known || state == http.StateNew:
		if !known && len(c.open) == maxConnections {
			c.closeOne()
		}
		c.open[conn] = activity{state == http.StateActive, time.Now()}
	}
}

func (c *connections) closeOne() {
	var chosen net.Conn
	for conn, a := range c.open {
		if chosen == nil || a.givesWayTo(c.open[chosen]) {
			chosen = conn
		}
	}
	delete(c.open, chosen)
	c.warn.Do(func() {
		c.log.Warn("HTTP has too many connections, so old ones are being closed", "limit", maxConnections, "client", chosen.RemoteAddr())
	})
	if secure, ok := chosen.(*tls.Conn); ok {
		chosen = secure.NetConn() // Its own Close would wait to say goodbye.
	}
	chosen.Close()
}
