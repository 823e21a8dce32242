package node

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/xrsbc/xrsbc/internal/config"
)

const (
	// maxHTTPConnections keeps a careless monitor from taking the descriptors that calls need.
	maxHTTPConnections = 128
	httpTimeout        = 30 * time.Second
)

// webServer serves health checks and metrics.
type webServer struct {
	addr   netip.AddrPort
	ready  func() bool
	server *http.Server
	done   chan struct{}
}

func (n *Node) startHTTP(cfg *config.Config) (err error) {
	if !cfg.HTTP.Addr.IsValid() {
		return nil
	}
	n.web, err = listenHTTP(cfg.HTTP.Addr, n.Ready, n.metrics, n.log)
	switch {
	case err == nil:
		n.log.Info("listening", "service", "http", "address", "http://"+n.web.addr.String())
	case cfg.HTTP.Chosen:
		return fmt.Errorf("HTTP: %w; choose another address with http.listen or --http", err)
	default:
		n.log.Warn("health checks and metrics are off; choose an address with http.listen or --http", "error", err)
	}
	return nil
}

// HTTPAddr returns the bound address, which is invalid if HTTP is off.
func (n *Node) HTTPAddr() netip.AddrPort {
	if n.web == nil {
		return netip.AddrPort{}
	}
	return n.web.addr
}

func listenHTTP(addr netip.AddrPort, ready func() bool, metrics prometheus.Gatherer, log *slog.Logger) (*webServer, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	w := &webServer{ready: ready, addr: listener.Addr().(*net.TCPAddr).AddrPort(), done: make(chan struct{})}

	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(rw http.ResponseWriter, _ *http.Request) { fmt.Fprintln(rw, "ok") })
	mux.HandleFunc("GET /readyz", w.serveReady)
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}))
	w.server = &http.Server{
		Handler:      mux,
		ReadTimeout:  httpTimeout,
		WriteTimeout: httpTimeout,
		ErrorLog:     slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		defer close(w.done)
		if err := w.server.Serve(netutil.LimitListener(listener, maxHTTPConnections)); !errors.Is(err, http.ErrServerClosed) {
			log.Error("HTTP stopped; calls are not affected", "error", err)
		}
	}()
	return w, nil
}

func (w *webServer) serveReady(rw http.ResponseWriter, _ *http.Request) {
	if !w.ready() {
		http.Error(rw, "not taking calls", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(rw, "ready")
}

func (n *Node) stopHTTP() error {
	if n.web == nil {
		return nil
	}
	err := n.web.server.Close()
	<-n.web.done
	return err
}
