package transport

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

// The keep-alive of RFC 5626 §3.5.1.
var ping, pong = []byte("\r\n\r\n"), []byte("\r\n")

// maxUnproven bounds the senders that are told of a refused certificate. The rest time out.
const maxUnproven = 64

var errQueueFull = errors.New("the peer is too slow: its queue is full")

// outgoing is a message waiting to be written.
type outgoing struct {
	data   []byte
	failed func(error)
	redial Addr // where to try next if this connection breaks
}

// conn is a TCP or TLS connection, with one goroutine to read and one to write.
type conn struct {
	layer *Layer
	flow  Flow
	wake  chan struct{}

	mu       sync.Mutex
	queue    []outgoing
	queued   int // bytes
	finished bool
	// unproven has what was queued on a TLS connection before its peer first spoke. Under
	// TLS 1.3 a peer refuses our certificate only after the handshake seems done (RFC 8446 §4.4.2.4).
	unproven []outgoing
	proven   bool
}

func (c *conn) enqueue(out outgoing) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.finished:
		return net.ErrClosed
	case c.queued+len(out.data) > c.layer.config.limits.queued:
		return errQueueFull
	}
	c.queue = append(c.queue, out)
	c.queued += len(out.data)
	if c.flow.Protocol == TLS && !c.proven && len(c.unproven) < maxUnproven {
		c.unproven = append(c.unproven, outgoing{failed: out.failed})
	}
	c.signal()
	return nil
}

// finish makes the writer close the connection once the queue is empty.
func (c *conn) finish() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.finished = true
	c.signal()
}

func (c *conn) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *conn) take() (batch []outgoing, finished bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	batch, c.queue, c.queued = c.queue, nil, 0
	return batch, c.finished
}

// run opens the connection and serves it until it has gone.
func (c *conn) run(open func() (net.Conn, error)) {
	l := c.layer
	stream, err := open()
	if err != nil {
		c.abandon(nil, err)
		return
	}
	raw := stream
	if secure, ok := stream.(*tls.Conn); ok {
		raw = secure.NetConn() // closing it never waits for the peer
	}
	defer context.AfterFunc(l.ctx, func() { raw.Close() })()

	var reader sync.WaitGroup
	reader.Go(func() {
		c.read(stream, raw.(*backlogConn))
		l.retire(c)
	})
	if unsent, err := c.write(stream); err != nil {
		raw.Close()
		c.abandon(unsent, err)
	}
	stream.Close()
	reader.Wait()
}

// abandon gives up on the connection. Responses that were waiting on it go to
// where the peer listens (RFC 3261 §18.2.2); everything else fails.
func (c *conn) abandon(unsent []outgoing, err error) {
	c.layer.retire(c)
	queued, _ := c.take()
	for _, out := range append(unsent, queued...) {
		if out.redial.AddrPort.IsValid() {
			c.layer.Send(outbound(c.flow.Local, out.redial), out.data, out.failed)
		} else {
			c.layer.fail(c.flow, out, err)
		}
	}
}

func (c *conn) write(stream net.Conn) (unsent []outgoing, err error) {
	var keepAlive <-chan time.Time
	if every := c.layer.config.KeepAlive; every > 0 {
		keepAlive = time.Tick(every)
	}
	for finished := false; !finished; {
		var batch []outgoing
		select {
		case <-c.wake:
			batch, finished = c.take()
		case <-keepAlive:
			batch = []outgoing{{data: ping}}
		}
		if err := stream.SetWriteDeadline(time.Now().Add(c.layer.config.limits.write)); err != nil {
			return batch, err
		}
		if unsent, err := writeBatch(stream, batch); err != nil {
			return unsent, err
		}
	}
	return nil, nil
}

// writeBatch makes one write of many messages, or a busy connection's writer
// would fall behind the calls that feed it.
func writeBatch(stream net.Conn, batch []outgoing) (unsent []outgoing, err error) {
	var data []byte
	for _, out := range batch {
		data = append(data, out.data...)
	}
	if len(data) == 0 {
		return nil, nil
	}
	n, err := stream.Write(data)
	for len(batch) > 0 && n >= len(batch[0].data) {
		n, batch = n-len(batch[0].data), batch[1:]
	}
	return batch, err
}

// prove takes the result of the first read. A TLS alert there fails all that was sent.
func (c *conn) prove(err error) {
	c.mu.Lock()
	sent := c.unproven
	c.unproven, c.proven = nil, true
	c.mu.Unlock()
	if op, ok := errors.AsType[*net.OpError](err); !ok || op.Op != "remote error" { // as crypto/tls names an alert
		return
	}
	c.layer.handshakeFailed(c.flow, err)
	for _, out := range sent {
		c.layer.fail(c.flow, out, err)
	}
}

func (c *conn) read(stream net.Conn, backlog *backlogConn) {
	l := c.layer
	select {
	case <-l.serving:
	case <-l.ctx.Done():
		return
	}
	frames := newFramer(stream)
	for first := true; stream.SetReadDeadline(time.Now().Add(l.config.limits.idle)) == nil; first = false {
		pinged, err := frames.await()
		if first {
			c.prove(err)
		}
		if err != nil {
			return
		}
		if pinged {
			_ = c.enqueue(outgoing{data: pong}) // a peer that is not reading needs no pong
			continue
		}
		if stream.SetReadDeadline(time.Now().Add(l.config.limits.partial)) != nil {
			return
		}
		data, err := frames.next()
		if data != nil {
			l.receive(data, c.flow, backlog.behind())
		}
		if err == nil {
			err = frames.skipExcess()
		}
		switch {
		case err == nil:
			continue
		case errors.Is(err, errFraming):
			l.metrics.refuse("framing", closed)
		case errors.Is(err, os.ErrDeadlineExceeded):
			l.metrics.refuse("too_slow", closed)
		default:
			l.metrics.refuse("cut_short", dropped)
		}
		return
	}
}
