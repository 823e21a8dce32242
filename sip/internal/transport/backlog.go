package transport

import (
	"net"
	"time"
)

// backlogConn notices when its reader falls behind. A stream has no times of
// arrival, but a read that fills its buffer has most likely left more waiting.
type backlogConn struct {
	net.Conn
	since time.Time // zero if the last read took all there was
}

func (c *backlogConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n < len(p) {
		c.since = time.Time{}
	} else if c.since.IsZero() {
		c.since = time.Now()
	}
	return n, err
}

// behind returns how long it is since the reader last caught up.
func (c *backlogConn) behind() time.Duration {
	if c.since.IsZero() {
		return 0
	}
	return time.Since(c.since)
}
