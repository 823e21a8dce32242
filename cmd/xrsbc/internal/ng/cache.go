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
	// entryBytes is roughly what an entry costs besides its key and reply.
	entryBytes = 150
)

// exchange identifies a command and its retransmissions.
type exchange struct {
	source netip.AddrPort
	cookie string
}

// key is half the size of an exchange, which counts in a cache of every recent call.
func (x exchange) key() string {
	return string(append(append(x.source.AppendTo(make([]byte, 0, 64)), ' '), x.cookie...))
}

// cache remembers replies, so that a retransmitted command is not run twice.
type cache struct {
	mu sync.Mutex
	// replies holds nil for a command that is still running.
	replies map[string][]byte
	// finished lists the others, oldest first.
	finished []expiry
	bytes    int
}

type expiry struct {
	key string
	at  time.Time
}

func entrySize(key string, reply []byte) int { return entryBytes + len(key) + cap(reply) }

// begin reports whether an exchange is known, and gives its reply if it has one.
// An unknown one must be followed by finish or forget.
func (c *cache) begin(x exchange, now time.Time) (reply []byte, known bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.finished) > 0 && (c.bytes > cacheBytes || now.After(c.finished[0].at)) {
		oldest := c.finished[0].key
		c.bytes -= entrySize(oldest, c.replies[oldest])
		delete(c.replies, oldest)
		c.finished = c.finished[1:]
	}
	key := x.key()
	if reply, known = c.replies[key]; !known {
		c.replies[key] = nil
	}
	return reply, known
}

func (c *cache) finish(x exchange, reply []byte, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := x.key()
	c.replies[key] = reply
	c.finished = append(c.finished, expiry{key, now.Add(cacheAge)})
	c.bytes += entrySize(key, reply)
}

func (c *cache) forget(x exchange) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.replies, x.key())
}
