package ng

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay"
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
	// Restorer takes over saved calls at any time.
	Restorer saved.Restorer

	cfg     atomic.Pointer[Config]
	log     *slog.Logger
	metrics metrics
	conn    *net.UDPConn
	cache   cache
	queues  *queue.Pool
	calls   atomic.Int64
	tally   *tally
	skips   skipLog

	referrals referrals
	// ending counts the calls that have probably had their BYE, which MaxCalls leaves out.
	ending atomic.Int32

	draining, stopping atomic.Bool

	reader, tasks sync.WaitGroup

	mu     sync.Mutex
	owners map[string]*owner // by Call-ID
	byID   map[string]*call  // by the record's ID
	queued int
	closed bool
}

// Listen binds the port and restores the calls of cfg.Restore. Commands wait for [Server.Serve].
func Listen(cfg Config) (*Server, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(cfg.Listen))
	if err != nil {
		return nil, fmt.Errorf("ng: %w", err)
	}
	_ = conn.SetReadBuffer(receiveBuffer) // a smaller one only drops sooner
	s := &Server{
		log:    cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)),
		conn:   conn,
		tally:  newTally(time.Now()),
		queues: queue.NewPool(time.AfterFunc),
		cache:  cache{replies: map[string][]byte{}},
		owners: map[string]*owner{},
		byID:   map[string]*call{},
	}
	s.metrics = newMetrics(cfg.Metrics, func() float64 { return float64(s.Count()) })
	states := cfg.Restore
	cfg.Restore = nil
	s.cfg.Store(cfg.reloaded(cfg))
	s.Restorer = saved.Restorer{Kind: "ng", Log: s.log, Resume: s.resume, Save: s.saveResumed}
	s.Restorer.RestoreAll(states)
	return s, nil
}

// Serve starts answering commands, and returns. Call it once every call that is
// to be restored on the relay has its ports again, or a new one could take them.
func (s *Server) Serve() { s.reader.Go(s.read) }

// Reload puts the sources, trunks, limit and timeouts of cfg in force. Running
// calls keep their trunks.
func (s *Server) Reload(cfg Config) { s.cfg.Store(s.config().reloaded(cfg)) }

func (s *Server) config() *Config { return s.cfg.Load() }

// Addr returns the bound address.
func (s *Server) Addr() netip.AddrPort {
	return netip.AddrPortFrom(s.config().Listen.Addr(), uint16(s.conn.LocalAddr().(*net.UDPAddr).Port))
}

// read goes on until stop sets a deadline.
func (s *Server) read() {
	buffer := make([]byte, 1<<16)
	for {
		n, source, err := s.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return
		} else if err == nil {
			s.receive(source, buffer[:n])
		}
	}
}

func (s *Server) receive(source netip.AddrPort, datagram []byte) {
	if !s.config().admits(source.Addr()) {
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
		// Even while draining: a proxy sends a node that fails it nothing, not even its calls' deletes.
		s.reply(x, cmd, bencode.Dict{"result": "pong"}, nil)
	case cmd.verb == verbList:
		s.reply(x, cmd, bencode.Dict{"calls": s.list(cmd.limit)}, nil)
	case cmd.verb == verbStatistics:
		s.reply(x, cmd, s.statistics(time.Now()), nil)
	case cmd.fragment && cmd.carriesSDP() && !strings.HasPrefix(cmd.sdp, "v="):
		s.reply(x, cmd, bencode.Dict{}, nil) // a lite agent learns candidates from the peer's checks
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
	// OpenSIPS tries its next node only on these words of rtpengine's.
	case errors.Is(err, mediarelay.ErrNoPorts):
		values = bencode.Dict{"result": "error", "error-reason": "Ran out of ports"}
	case errors.Is(err, errLoadLimit):
		values = bencode.Dict{"result": "error", "error-reason": "Parallel session limit reached", "message": err.Error()}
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
	s.tally.addCommand(x.source.Addr(), cmd.verb, err)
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
	const framing, lengthPrefix = maxCookie + 64, 5
	s.mu.Lock()
	defer s.mu.Unlock()
	ids, room := map[any]bool{}, maxDatagram-framing // a set, as calls may share a Call-ID
	for _, c := range s.byID {
		if room -= lengthPrefix + len(c.owner.callID); len(ids) == limit || room < 0 {
			break
		}
		ids[c.owner.callID] = true
	}
	return slices.Collect(maps.Keys(ids))
}
