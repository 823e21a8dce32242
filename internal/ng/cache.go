package ng

import (
	"net/netip"
	"sync"
	"time"
)

const (
	// cacheAge is well beyond the 5 s for which Kamailio retransmits by default.
	cacheAge = 30 * time.Second
	// cacheBytes holds those 5 s at some thousands of calls a second.
	cacheBytes = 32 << 20
	// entryBytes is roughly what an entry costs besides its cookie and reply.
	entryBytes = 200
)

// exchange identifies a command and its retransmissions.
type exchange struct {
	source netip.AddrPort
	cookie string
}

// cache remembers replies, so that a retransmitted command is not run twice.
type cache struct {
	mu sync.Mutex
	// replies holds nil for a command that is still running.
	replies map[exchange][]byte
	// finished lists the others, oldest first.
	finished []expiry
	bytes    int
}

type expiry struct {
	exchange
	at    time.Time
	bytes int
}

// begin reports whether an exchange is known, and gives its reply if it has one.
// An unknown one must be followed by finish or forget.
func (c *cache) begin(x exchange, now time.Time) (reply []byte, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.finished) > 0 && (c.bytes > cacheBytes || now.After(c.finished[0].at)) {
		delete(c.replies, c.finished[0].exchange)
		c.bytes -= c.finished[0].bytes
		c.finished = c.finished[1:]
	}
	if reply, known = c.replies[x]; !known {
		c.replies[x] = nil
	}
	return reply, known
}

func (c *cache) finish(x exchange, reply []byte, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := expiry{x, now.Add(cacheAge), entryBytes + len(x.cookie) + cap(reply)}
	c.replies[x] = reply
	c.finished = append(c.finished, e)
	c.bytes += e.bytes
}

func (c *cache) forget(x exchange) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.replies, x)
}
