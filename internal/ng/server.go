package ng

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/ng/bencode"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxDatagram is the most that UDP carries over IPv4.
	maxDatagram = 65_507
	// maxCookie is several times what Kamailio and OpenSIPS use.
	maxCookie = 128
	// receiveBuffer holds a burst of a few thousand commands.
	receiveBuffer = 4 << 20
)

// Server answers commands on one UDP port.
type Server struct {
	cfg     Config
	log     *slog.Logger
	metrics metrics
	conn    *net.UDPConn
	cache   cache
	calls   atomic.Int64

	reader, workers sync.WaitGroup

	mu     sync.Mutex
	owners map[string]*owner // by Call-ID
	queued int
	closed bool
}

// Listen starts a server.
func Listen(cfg Config) (*Server, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(cfg.Listen))
	if err != nil {
		return nil, fmt.Errorf("ng: %w", err)
	}
	_ = conn.SetReadBuffer(receiveBuffer) // a smaller one only drops sooner
	cfg.MaxCalls = cmp.Or(cfg.MaxCalls, DefaultMaxCalls)
	cfg.RingTimeout = cmp.Or(cfg.RingTimeout, DefaultRingTimeout)
	cfg.DeleteDelay = cmp.Or(cfg.DeleteDelay, DefaultDeleteDelay)
	s := &Server{
		cfg:    cfg,
		log:    cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		conn:   conn,
		cache:  cache{replies: map[exchange][]byte{}},
		owners: map[string]*owner{},
	}
	s.metrics = newMetrics(cfg.Metrics, func() float64 { return float64(s.calls.Load()) })
	s.reader.Go(s.read)
	return s, nil
}

// Addr returns the bound address.
func (s *Server) Addr() netip.AddrPort {
	return netip.AddrPortFrom(s.cfg.Listen.Addr(), uint16(s.conn.LocalAddr().(*net.UDPAddr).Port))
}

// Close ends every call, and returns once all have their records.
func (s *Server) Close() error {
	err := s.conn.Close()
	s.reader.Wait()
	s.mu.Lock()
	for _, o := range s.owners {
		s.enqueue(o, func() { o.end(record.Shutdown) })
	}
	s.closed = true
	s.mu.Unlock()
	s.workers.Wait()
	return err
}

func (s *Server) read() {
	buffer := make([]byte, 1<<16)
	for {
		n, source, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err == nil {
			s.receive(source, buffer[:n])
		}
	}
}

func (s *Server) receive(source netip.AddrPort, datagram []byte) {
	if !s.cfg.admits(source.Addr()) {
		s.metrics.dropped.WithLabelValues("source").Inc()
		return
	}
	cookie, body, found := bytes.Cut(datagram, []byte(" "))
	if !found || len(cookie) == 0 || len(cookie) > maxCookie {
		s.metrics.dropped.WithLabelValues("no_cookie").Inc()
		return
	}
	x := exchange{source, string(cookie)}
	if reply, known := s.cache.begin(x, time.Now()); known {
		s.metrics.repeated.Inc()
		if reply != nil {
			s.send(source, reply)
		}
		return
	}
	cmd, err := parseCommand(string(body))
	switch {
	case err != nil:
		s.reply(x, cmd, nil, err)
	case cmd.verb == verbPing:
		s.reply(x, cmd, bencode.Dict{"result": "pong"}, nil)
	case cmd.verb == verbList:
		s.reply(x, cmd, bencode.Dict{"calls": s.list(cmd.limit)}, nil)
	case !s.submit(x, cmd):
		// The proxy sends it again, and then turns to another node.
		s.cache.forget(x)
		s.metrics.dropped.WithLabelValues("overload").Inc()
	}
}

var errReplySize = errors.New("the reply does not fit in a datagram")

// reply answers a command with either its values or its error.
func (s *Server) reply(x exchange, cmd *command, values bencode.Dict, err error) {
	switch {
	case errors.Is(err, errLoadLimit) && cmd.takesLoadLimit:
		values = bencode.Dict{"result": "load limit", "message": err.Error()}
	case err != nil:
		values = bencode.Dict{"result": "error", "error-reason": err.Error()}
	case values["result"] == nil:
		values["result"] = "ok"
		if warning := cmd.warning(); warning != "" && values["warning"] == nil {
			values["warning"] = warning
		}
	}
	datagram := bencode.Append([]byte(x.cookie+" "), values)
	if len(datagram) > maxDatagram {
		s.reply(x, cmd, nil, errReplySize)
		return
	}
	s.metrics.commands.WithLabelValues(string(cmd.verb), values["result"].(string)).Inc()
	s.cache.finish(x, datagram, time.Now())
	s.send(x.source, datagram)
}

func (s *Server) send(to netip.AddrPort, datagram []byte) {
	if _, err := s.conn.WriteToUDPAddrPort(datagram, to); err != nil {
		s.metrics.dropped.WithLabelValues("send_failed").Inc()
	}
}

// list returns as many Call-IDs as the limit and a datagram allow.
func (s *Server) list(limit int) bencode.List {
	const envelope, lengthPrefix = maxCookie + 64, 5
	s.mu.Lock()
	defer s.mu.Unlock()
	ids, room := bencode.List{}, maxDatagram-envelope
	for id, o := range s.owners {
		if room -= lengthPrefix + len(id); len(ids) == limit || room < 0 {
			break
		}
		if o.listed.Load() {
			ids = append(ids, id)
		}
	}
	return ids
}
