package transport

// Hold returns a function to call now and then while the peer of f must be able to
// reach us. On UDP that sends a ping, so that a NAT or firewall keeps the way open.
// A connection has pings of its own, and there it reports whether the one that
// carries f today is still open.
func (l *Layer) Hold(f Flow) (keep func() (open bool)) {
	if !f.Protocol.Reliable() {
		return func() bool {
			l.Send(f, ping, nil)
			return true
		}
	}
	current := func() *conn {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.conns[f]
	}
	held := current()
	return func() bool { return held != nil && current() == held }
}
