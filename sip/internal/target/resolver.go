package target

import (
	"context"
	"net"
	"net/netip"
	"time"
)

const (
	// refreshInterval is how old an answer may grow before it is asked for again.
	// The system's resolver gives no TTLs; its cache, or the server's, keeps them.
	refreshInterval = 30 * time.Second
	// retryInterval is the same for a look-up that failed.
	retryInterval = 2 * time.Second
)

// Resolver looks host names up. It is safe for concurrent use.
type Resolver struct {
	// strict fails if either of a host's A and AAAA queries does.
	dns, strict    *net.Resolver
	refresh, retry time.Duration
}

// NewResolver returns a resolver that asks server, or the system's servers if
// that is zero. The hosts file counts either way.
func NewResolver(server netip.AddrPort) *Resolver {
	r := &Resolver{dns: &net.Resolver{PreferGo: true}, refresh: refreshInterval, retry: retryInterval}
	r.dns.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		if server.IsValid() {
			address = server.String()
		}
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err == nil {
			// The net package would wait out a cancelled query's timeout.
			context.AfterFunc(ctx, func() { conn.Close() })
		}
		return conn, err
	}
	r.strict = &net.Resolver{PreferGo: true, StrictErrors: true, Dial: r.dns.Dial}
	return r
}

func (r *Resolver) lifetime(a answer) time.Duration {
	if a.err != nil {
		return r.retry
	}
	return r.refresh
}
