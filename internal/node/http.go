package node

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	// maxHTTPConnections keeps a careless monitor from taking the descriptors that calls need.
	maxHTTPConnections = 128
	httpTimeout        = 30 * time.Second
)

// webServer serves health checks and metrics.
type webServer struct {
	addr   netip.AddrPort
	ready  atomic.Bool
	server *http.Server
	done   chan struct{}
}

func listenHTTP(addr netip.AddrPort, metrics prometheus.Gatherer, log *slog.Logger) (*webServer, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	w := &webServer{addr: listener.Addr().(*net.TCPAddr).AddrPort(), done: make(chan struct{})}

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
	if !w.ready.Load() {
		http.Error(rw, "not taking calls", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(rw, "ready")
}

func (w *webServer) close() error {
	err := w.server.Close()
	<-w.done
	return err
}
