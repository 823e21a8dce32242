package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/netip"
)

var errTooManyConnections = errors.New("too many connections")

func (l *Layer) accept(s *socket) {
	for {
		raw, err := s.tcp.Accept()
		if err != nil {
			if l.survives(s, err) {
				continue
			}
			return
		}
		f := Flow{Protocol: s.Protocol, Local: addrPort(raw.LocalAddr()), Remote: addrPort(raw.RemoteAddr())}
		if !l.admits(f.Protocol, f.Remote) || !l.adopt(f, raw) {
			raw.Close()
		}
	}
}

// adopt serves a connection that a peer opened, if there is room for it.
func (l *Layer) adopt(f Flow, raw net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	source := f.Remote.Addr()
	if l.closed || l.accepted >= l.config.MaxAccepted || l.bySource[source] >= l.config.limits.perSource {
		l.metrics.refuse("connection_limit", closed)
		return false
	}
	l.accepted++
	l.bySource[source]++
	l.start(f, func() (net.Conn, error) { return l.greet(f, &backlogConn{Conn: raw}) }, func() {
		l.accepted--
		if l.bySource[source]--; l.bySource[source] == 0 {
			delete(l.bySource, source)
		}
	})
	return true
}

// sendStream queues out on the flow's connection, opening one if need be.
func (l *Layer) sendStream(f Flow, out outgoing) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return net.ErrClosed
	}
	f.Redial = Addr{}
	c := l.conns[f]
	if c == nil {
		to := Addr{f.Protocol, f.Remote, f.Name}
		if out.redial.AddrPort.IsValid() {
			to, out.redial = out.redial, Addr{}
		}
		f = outbound(f.Local, to)
		c = l.conns[f]
	}
	if c == nil {
		if l.dialled >= l.config.limits.dialled {
			return errTooManyConnections
		}
		l.dialled++
		c = l.start(f, func() (net.Conn, error) { return l.dial(f) }, func() { l.dialled-- })
	}
	return c.enqueue(out)
}

// start makes a connection the one for f and runs it. It is called with l.mu
// held, and so is release when the connection has gone.
func (l *Layer) start(f Flow, open func() (net.Conn, error), release func()) *conn {
	if old := l.conns[f]; old != nil {
		old.finish()
	}
	c := &conn{layer: l, flow: f, wake: make(chan struct{}, 1)}
	l.conns[f] = c
	l.metrics.connections.Inc()
	l.running.Go(func() {
		c.run(open)
		l.mu.Lock()
		defer l.mu.Unlock()
		release()
		l.metrics.connections.Dec()
	})
	return c
}

// retire takes c out of use; what is already queued on it may still leave.
func (l *Layer) retire(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conns[c.flow] == c {
		delete(l.conns, c.flow)
	}
	c.finish()
}

func (l *Layer) dial(f Flow) (net.Conn, error) {
	// The listener's port is taken, so only its address can be ours.
	local := net.TCPAddrFromAddrPort(netip.AddrPortFrom(f.Local.Addr(), 0))
	dialer := net.Dialer{LocalAddr: local, Timeout: l.config.ConnectTimeout}
	raw, err := dialer.DialContext(l.ctx, "tcp", f.Remote.String())
	if err != nil {
		return nil, err
	}
	raw = &backlogConn{Conn: raw}
	if f.Protocol == TCP {
		return raw, nil
	}
	config := &tls.Config{}
	if l.config.ClientTLS != nil {
		config = cmp.Or(l.config.ClientTLS(f.Remote).Clone(), config)
	}
	config.ServerName = cmp.Or(config.ServerName, f.Name)
	return l.handshake(f, tls.Client(raw, config))
}

func (l *Layer) greet(f Flow, raw net.Conn) (net.Conn, error) {
	if f.Protocol == TCP {
		return raw, nil
	}
	return l.handshake(f, tls.Server(raw, l.serverTLS.Load()))
}

func (l *Layer) handshake(f Flow, secure *tls.Conn) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(l.ctx, l.config.ConnectTimeout)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		secure.Close()
		l.handshakeFailed(f, err)
		return nil, err
	}
	return secure, nil
}

func (l *Layer) handshakeFailed(f Flow, err error) {
	l.metrics.refuse("tls", closed)
	l.warn("TLS handshake failed", "peer", f.Remote, "error", err)
}
