// Package web serves a node's API, web page, health checks and metrics.
package web

import (
	"cmp"
	"crypto/tls"
	"errors"
	"iter"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/semaphore"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/fleet"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ha"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxHeaderBytes leaves room for the cookies of other services on the same host.
	maxHeaderBytes = 32 << 10
	// A request has no body, so readTimeout can be short.
	readTimeout  = 10 * time.Second
	writeTimeout = 30 * time.Second
	idleTimeout  = 30 * time.Second
)

// Calls is a node's calls in progress.
type Calls interface {
	// Ready reports whether new ones are taken.
	Ready() bool
	Count() int
	// Select yields their records so far, newest first. keep chooses among them by
	// an outline of the record, which has its parties, numbers, trunks and Call-IDs.
	Select(keep func(outline *record.Call) bool) iter.Seq[*record.Call]
	// Find returns one's record so far, or nil.
	Find(id string) *record.Call
	// End reports whether there was such a call to end.
	End(id string) bool
}

// Config configures a Server.
type Config struct {
	Addr   netip.AddrPort
	Access Access

	Node  string
	Calls Calls
	// Trunks, unless nil, gives the state of the SIP trunks.
	Trunks func() []sip.TrunkStatus
	// Pair, unless nil, gives the node's part in its group, or nil if it is in none.
	Pair func() *ha.Status
	// Forwarding, unless nil, gives the way that RTP is going, or nil while no relay runs.
	Forwarding func() *mediarelay.Forwarding
	// Local reads this node's records, and Redis, unless nil, every node's.
	Local, Redis *store.Reader
	// Fleet, unless nil, lists the nodes that share the Redis.
	Fleet *fleet.Roll
	// Thresholds, unless nil, gives those of each trunk.
	Thresholds func() map[string]threshold.Limits
	// Source is read by requests that name none.
	Source Source
	// Backlog describes publishing, if there is Redis.
	Backlog func() (records int64, reachable bool)
	// Store describes the database and its disk.
	Store  func() store.Status
	Traces Traces

	Metrics prometheus.Gatherer
	Logger  *slog.Logger // nil discards
}

// Server is a running HTTP server.
type Server struct {
	cfg     Config
	access  atomic.Pointer[Access]
	readers *semaphore.Weighted
	http    *http.Server
	done    chan struct{}
}

// Listen starts a server. Port 0 picks a free one.
func Listen(cfg Config) (*Server, error) {
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	s := &Server{cfg: cfg, readers: semaphore.NewWeighted(maxReaders), done: make(chan struct{})}
	if err := s.SetAccess(cfg.Access); err != nil {
		return nil, err
	}
	socket, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(cfg.Addr))
	if err != nil {
		return nil, err
	}
	s.cfg.Addr = netip.AddrPortFrom(cfg.Addr.Addr(), socket.Addr().(*net.TCPAddr).AddrPort().Port())
	var listener net.Listener = socket
	if s.secure() {
		listener = tls.NewListener(listener, &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.access.Load().Certificate, nil },
		})
	}

	mux := http.NewServeMux()
	mux.Handle("GET /", handler(servePage))
	mux.Handle("/", refuseMethod(mux))
	for pattern, h := range s.routes() {
		mux.Handle(pattern, h)
	}
	s.http = &http.Server{
		Handler:        s.guard(mux),
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ConnState:      newConnections(cfg.Logger).track,
		ErrorLog:       slog.NewLogLogger(cfg.Logger.Handler(), slog.LevelWarn),
	}
	go func() {
		defer close(s.done)
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			cfg.Logger.Error("HTTP stopped; calls are not affected", "error", err)
		}
	}()
	return s, nil
}

func (s *Server) secure() bool { return s.cfg.Access.Certificate != nil }

// Addr returns the bound address.
func (s *Server) Addr() netip.AddrPort { return s.cfg.Addr }

// URL returns the scheme and the bound address.
func (s *Server) URL() string {
	if s.secure() {
		return "https://" + s.Addr().String()
	}
	return "http://" + s.Addr().String()
}

// SetAccess replaces the token and the certificate. An error changes neither.
func (s *Server) SetAccess(a Access) error {
	switch {
	case a.Token == "" && !s.Addr().Addr().IsLoopback():
		return errors.New("an address that is not loopback needs a token")
	case (a.Certificate != nil) != s.secure():
		return errors.New("turning TLS on or off needs a restart")
	}
	s.access.Store(&a)
	return nil
}

// Close drops every connection at once.
func (s *Server) Close() error {
	err := s.http.Close()
	<-s.done
	return err
}
