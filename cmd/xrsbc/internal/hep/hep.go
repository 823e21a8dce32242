// Package hep sends copies of SIP and RTCP to Homer, in HEP version 3 over UDP.
package hep

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/trace"
)

const (
	// The queue holds about half a second of a busy node's messages. The second
	// bound is for when they are large.
	maxQueued      = 8192
	maxQueuedBytes = 16 << 20
	// flushTimeout bounds the sending of what is queued at Close.
	flushTimeout = time.Second
)

// Config says where to send.
type Config struct {
	Collector netip.AddrPort
	// CaptureID tells this node from others in Homer.
	CaptureID uint32
	// Key, unless empty, is sent in every packet, in clear.
	Key     string
	Metrics prometheus.Registerer
}

// Message is one SIP message or RTCP datagram that crossed a leg.
type Message struct {
	Time     time.Time
	From, To netip.AddrPort
	// Stream means TCP or TLS, and RTCP that the data is not SIP.
	Stream, RTCP bool
	// CallID is the leg's own. OtherCallID is the other leg's, if there is one.
	CallID, OtherCallID string
	Data                []byte
}

// Sender sends messages from a queue. It is safe for concurrent use.
type Sender struct {
	config      Config
	conn        net.PacketConn
	queue       chan *Message // nil marks the end
	queuedBytes atomic.Int64
	done        chan struct{}

	sent, queueFull, tooLarge, failed prometheus.Counter
}

// NewSender opens a socket. The collector need not be up, or even have a route.
func NewSender(config Config) (*Sender, error) {
	conn, err := net.ListenUDP("udp", nil)
	if err != nil {
		return nil, err
	}
	return newSender(config, conn), nil
}

func newSender(config Config, conn net.PacketConn) *Sender {
	packets := promauto.With(config.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_hep_packets_total",
		Help: "Copies of SIP and RTCP for Homer, by what became of them.",
	}, []string{"result"})
	s := &Sender{
		config: config, conn: conn, queue: make(chan *Message, maxQueued),
		done: make(chan struct{}),
		sent: packets.WithLabelValues("sent"), queueFull: packets.WithLabelValues("queue_full"),
		tooLarge: packets.WithLabelValues("too_large"), failed: packets.WithLabelValues("failed"),
	}
	go s.run()
	return s
}

// Send queues a copy of a message, or counts it as dropped. It never blocks.
func (s *Sender) Send(m Message) {
	size := int64(len(m.Data))
	if s.queuedBytes.Add(size) <= maxQueuedBytes {
		m.Data = bytes.Clone(m.Data)
		select {
		case s.queue <- &m:
			return
		default:
		}
	}
	s.queuedBytes.Add(-size)
	s.queueFull.Inc()
}

// Close sends what is queued and frees the socket.
func (s *Sender) Close() {
	_ = s.conn.SetWriteDeadline(time.Now().Add(flushTimeout)) // fails only if it is closed
	s.queue <- nil
	<-s.done
	s.conn.Close()
}

func (s *Sender) run() {
	defer close(s.done)
	for m := <-s.queue; m != nil; m = <-s.queue {
		s.write(m)
	}
}

func (s *Sender) write(m *Message) {
	s.queuedBytes.Add(-int64(len(m.Data)))
	p, shown := packetOf(m)
	if !shown {
		return
	}
	datagram, fits := p.encode(s.config.CaptureID, s.config.Key)
	if !fits {
		s.tooLarge.Inc()
	} else if _, err := s.conn.WriteTo(datagram, net.UDPAddrFromAddrPort(s.config.Collector)); err != nil {
		s.failed.Inc()
	} else {
		s.sent.Inc()
	}
}

// packetOf chooses the correlation ID as Homer uses it: to find the leg that RTCP
// belongs to, and the other leg of a SIP message, which names its own.
func packetOf(m *Message) (p packet, shown bool) {
	if m.RTCP {
		report, ok := rtcpJSON(m.Data)
		return packet{m, payloadRTCP, report, m.CallID}, ok
	}
	trace.Redact(m.Data)
	return packet{m, payloadSIP, m.Data, cmp.Or(m.OtherCallID, m.CallID)}, true
}
