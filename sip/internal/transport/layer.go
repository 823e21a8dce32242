// Package transport carries SIP messages over UDP, TCP and TLS (RFC 3261 §18).
// It hands up valid messages in the order they arrived, refuses the rest, and
// never makes a sender wait.
package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Config says where and how a Layer listens.
type Config struct {
	Listen []Listener
	// ServerTLS is for connections that peers open; a TLS listener needs it.
	ServerTLS *tls.Config
	// ClientTLS gives the settings for a connection that we open. If it or its
	// result is nil, the system's roots are trusted. Without a ServerName in
	// them, the flow's name is used.
	ClientTLS func(remote netip.AddrPort) *tls.Config
	// KeepAlive is the time between CRLF pings on each connection; 0 sends none.
	KeepAlive time.Duration
	// ConnectTimeout is for TCP's handshake, and again for TLS's; 0 means 5 s.
	ConnectTimeout time.Duration
	// MaxAccepted bounds the connections that peers open; 0 means 4,096.
	MaxAccepted int
	// Admit is asked about each datagram and each new connection, before anything
	// is read or kept. It must not block. Nil admits everyone.
	Admit func(Protocol, netip.AddrPort) bool
	// Screen is asked about each message before it is parsed, and what it turns
	// down is dropped as a flood. It must not block. Nil passes everything.
	Screen func(data []byte, from Flow, waited time.Duration) bool
	// Trace, if set, sees each valid message as it is received or sent. It must
	// not block, change m or keep data.
	Trace func(m *sipmsg.Message, data []byte, f Flow, sent bool)
	// Tap is the same, but costs no parsing, and sees invalid messages too.
	Tap     func(data []byte, f Flow, sent bool)
	Logger  *slog.Logger
	Metrics prometheus.Registerer

	limits limits
}

// Layer is a set of listeners and their connections. It is safe for concurrent use.
type Layer struct {
	config  Config
	sockets []*socket
	routes  routes
	metrics metrics
	warning rate.Sometimes

	serverTLS atomic.Pointer[tls.Config]

	handle  Handler
	serving chan struct{} // closed once handle is set

	ctx     context.Context // ends when connections must close at once
	abort   context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	closed   bool
	conns    map[Flow]*conn
	dialled  int
	accepted int
	bySource map[netip.Addr]int // accepted connections
}

// socket is a bound listener: tcp is set, or else udp and raw are.
type socket struct {
	Listener
	tcp net.Listener
	udp *net.UDPConn
	raw syscall.RawConn
}

func (s *socket) close() error {
	if s.tcp != nil {
		return s.tcp.Close()
	}
	return s.udp.Close()
}

// network returns the net package's name for base ("udp" or "tcp") on s's IP version.
func (s *socket) network(base string) string {
	if s.Addr.Addr().Is4() {
		return base + "4"
	}
	return base + "6"
}

// Listen binds every listener. Nothing is read until Serve.
func Listen(config Config) (*Layer, error) {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.limits = cmp.Or(config.limits, defaultLimits)
	config.MaxAccepted = cmp.Or(config.MaxAccepted, setting.DefaultConnections)
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, defaultConnectTimeout)
	l := &Layer{
		config:   config,
		warning:  rate.Sometimes{Interval: warningInterval},
		serving:  make(chan struct{}),
		conns:    map[Flow]*conn{},
		bySource: map[netip.Addr]int{},
	}
	l.SetServerTLS(config.ServerTLS)
	l.ctx, l.abort = context.WithCancel(context.Background())
	for _, listener := range config.Listen {
		s := &socket{Listener: listener}
		s.Addr = unmap(s.Addr)
		if err := l.bind(s); err != nil {
			return nil, errors.Join(fmt.Errorf("listen on %s://%s: %w", s.Protocol, s.Addr, err), l.Close())
		}
		l.sockets = append(l.sockets, s)
	}
	l.metrics = newMetrics(config.Metrics)
	return l, nil
}

func (l *Layer) bind(s *socket) (err error) {
	switch {
	case !s.Addr.IsValid():
		return errors.New("no IP address")
	case s.Protocol == UDP:
		return s.bindUDP()
	case s.Protocol == TLS && l.config.ServerTLS == nil:
		return errors.New("TLS needs a certificate and key")
	}
	if s.tcp, err = net.Listen(s.network("tcp"), s.Addr.String()); err == nil {
		s.Addr = addrPort(s.tcp.Addr())
	}
	return err
}

// SetServerTLS replaces Config.ServerTLS for the connections to come.
func (l *Layer) SetServerTLS(config *tls.Config) { l.serverTLS.Store(config) }

// Handler takes a message. A request's top Via already has received and rport.
// waited is how long a datagram lay in its socket, or a connection has had a backlog.
// wire is the message as it came, and is valid only until the handler returns.
type Handler func(m *sipmsg.Message, wire []byte, from Flow, waited time.Duration)

// Serve starts reading and returns. Each socket's and each connection's messages
// go to handle in order, on the goroutine that reads them, so it must not block.
func (l *Layer) Serve(handle Handler) {
	l.handle = handle
	close(l.serving)
	for _, s := range l.sockets {
		if s.Protocol == UDP {
			l.running.Go(func() { l.readDatagrams(s) })
		} else {
			l.running.Go(func() { l.accept(s) })
		}
	}
}

// Send sends data, which must not change afterwards, and never blocks. If data
// cannot be sent, failed is called, on any goroutine and perhaps before Send
// returns. It may be nil, and must not block.
//
// What is sent from an address that has left the host is only lost. A standby
// is about to take the calls, so neither they nor their peers have failed.
func (l *Layer) Send(f Flow, data []byte, failed func(error)) {
	if l.config.Trace != nil {
		if m, err := sipmsg.Parse(data); err == nil {
			l.config.Trace(m, data, f, true)
		}
	}
	if l.config.Tap != nil {
		l.config.Tap(data, f, true)
	}
	l.debug("SIP sent", data, f)
	out := outgoing{data: data, failed: failed, redial: f.Redial}
	var err error
	if f.Protocol == UDP {
		err = l.sendDatagram(f, data)
	} else {
		err = l.sendStream(f, out)
	}
	if err != nil {
		l.fail(f, out, err)
	}
}

func (l *Layer) fail(f Flow, out outgoing, err error) {
	l.metrics.unsent.WithLabelValues(f.Protocol.String()).Inc()
	if out.failed != nil && (!l.Carries(f) || !hasLeft(f.Local.Addr())) {
		out.failed(fmt.Errorf("send to %s://%s: %w", f.Protocol, f.Remote, err))
	}
}

// Close stops listening, gives queued messages a moment to leave, closes every
// connection, and waits until the handler is no longer running.
func (l *Layer) Close() error {
	l.mu.Lock()
	again := l.closed
	l.closed = true
	for _, c := range l.conns {
		c.finish()
	}
	l.mu.Unlock()
	var err error
	if !again {
		for _, s := range l.sockets {
			err = errors.Join(err, s.close())
		}
	}
	defer l.abort()
	defer time.AfterFunc(l.config.limits.closing, l.abort).Stop()
	l.running.Wait()
	return err
}

func (l *Layer) admits(p Protocol, source netip.AddrPort) bool {
	if l.config.Admit != nil && !l.config.Admit(p, source) {
		l.metrics.refuse("source", dropped)
		return false
	}
	return true
}

// receive hands up one whole message, or refuses it.
func (l *Layer) receive(data []byte, from Flow, waited time.Duration) {
	defer func() {
		if v := recover(); v != nil {
			l.metrics.refuse("panic", dropped)
			l.warn("panic while handling a SIP message", "panic", v, "stack", string(debug.Stack()))
		}
	}()
	if l.config.Screen != nil && !l.config.Screen(data, from, waited) {
		l.metrics.refuse("flood", dropped)
		return
	}
	if l.config.Tap != nil {
		l.config.Tap(data, from, false)
	}
	m, err := sipmsg.Parse(data)
	if m != nil && m.IsRequest() {
		m.MarkSource(from.Remote)
	}
	fault, invalid := errors.AsType[*sipmsg.Error](err)
	if invalid {
		l.debug("SIP received", data, from, "invalid", fault.Cause)
	}
	switch {
	case !invalid:
		l.debug("SIP received", data, from)
		l.metrics.received[from.Protocol].Inc()
		if l.config.Trace != nil {
			l.config.Trace(m, data, from, false)
		}
		l.handle(m, data, from, waited)
	case m == nil:
		l.metrics.refuse(fault.Cause, dropped)
	default:
		l.metrics.refuse(fault.Cause, answered)
		resp := sipmsg.NewResponse(m, fault.Status, sipmsg.StatelessTag(m))
		resp.Reason = fault.Reason
		l.Send(from.Reply(m), resp.Bytes(), nil)
	}
}

// survives reports whether a listener can go on after err, and if so waits a
// little, since faults such as running out of descriptors take time to pass.
func (l *Layer) survives(s *socket, err error) bool {
	if errors.Is(err, net.ErrClosed) {
		return false
	}
	l.warn("SIP listener will retry", "transport", s.Protocol, "address", s.Addr, "error", err)
	time.Sleep(retryPause)
	return true
}

// warn logs a fault that the network can repeat at will.
func (l *Layer) warn(text string, args ...any) {
	l.warning.Do(func() { l.config.Logger.Warn(text, args...) })
}
