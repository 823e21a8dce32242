// Package node joins the store, the media relay, SIP, ng and HTTP into a running SBC.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/xrsbc/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/internal/ng"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// flushTimeout is the store's own time at shutdown. It is apart from the
// caller's deadline so that a silent peer cannot use it up and cost records.
const flushTimeout = 10 * time.Second

// Options are what a program adds to a configuration.
type Options struct {
	// Logger may be nil, which discards.
	Logger *slog.Logger
	// OnRecord, unless nil, sees each record once it is queued for the store. It
	// is called from many goroutines, and must not block or change the record.
	OnRecord func(*record.Call)
}

// Node is a running SBC.
type Node struct {
	log   *slog.Logger
	store *store.Store
	relay *mediarelay.Relay
	sip   *sip.Server // nil if SIP is off
	ng    *ng.Server  // nil if the control port is off
	web   *webServer  // nil if HTTP is off
}

// Start returns once calls can be taken. If it fails, it leaves nothing running.
func Start(cfg *config.Config, opts Options) (*Node, error) {
	n := &Node{log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))}
	if err := n.start(cfg, opts.OnRecord); err != nil {
		return nil, errors.Join(err, n.Shutdown(context.Background()))
	}
	for _, listener := range n.SIPAddrs() {
		n.log.Info("listening", "service", "sip", "address", fmt.Sprintf("%s://%s", listener.Transport, listener.Addr))
	}
	if n.ng != nil {
		n.log.Info("listening", "service", "ng", "address", "udp://"+n.ng.Addr().String())
	}
	if n.web != nil {
		n.web.ready.Store(true)
		n.log.Info("listening", "service", "http", "address", "http://"+n.web.addr.String())
	}
	n.log.Info("ready", "node", cfg.Media.Node, "mode", cfg.SIP.Mode.String(), "data_dir", cfg.Store.Dir)
	return n, nil
}

func (n *Node) start(cfg *config.Config, onRecord func(*record.Call)) (err error) {
	metrics := prometheus.NewRegistry()
	metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	storeCfg := cfg.Store
	storeCfg.Logger, storeCfg.Metrics = n.log, metrics
	if n.store, err = store.Open(storeCfg); err != nil {
		return err
	}

	if cfg.HTTP.Addr.IsValid() {
		n.web, err = listenHTTP(cfg.HTTP.Addr, metrics, n.log)
		if err != nil && cfg.HTTP.Chosen {
			return fmt.Errorf("HTTP: %w; choose another address with http.listen or --http", err)
		} else if err != nil {
			n.log.Warn("health checks and metrics are off; choose an address with http.listen or --http", "error", err)
		}
	}

	mediaCfg := cfg.Media
	mediaCfg.Logger, mediaCfg.Metrics = n.log, metrics
	if n.relay, err = mediarelay.New(mediaCfg); err != nil {
		return fmt.Errorf("%w; check the media settings", err)
	}

	save := func(c *record.Call) {
		n.store.Save(c)
		if onRecord != nil {
			onRecord(c)
		}
	}
	if ngCfg := cfg.NG; ngCfg.Listen.IsValid() {
		ngCfg.Relay, ngCfg.OnRecord, ngCfg.Logger, ngCfg.Metrics = n.relay, save, n.log, metrics
		if n.ng, err = ng.Listen(ngCfg); err != nil {
			return fmt.Errorf("%w; check ng.listen", err)
		}
	}

	if len(cfg.SIP.Listen) == 0 {
		return nil
	}
	sipCfg := cfg.SIP
	sipCfg.Relay, sipCfg.Logger, sipCfg.Metrics = n.relay, n.log, metrics
	sipCfg.OnRecord = save
	if n.sip, err = sip.Listen(sipCfg); err != nil {
		return fmt.Errorf("%w; check sip.listen or --listen", err)
	}
	return nil
}

// SIPAddrs returns the bound listeners, in the order of the configuration.
func (n *Node) SIPAddrs() []sip.Listener {
	if n.sip == nil {
		return nil
	}
	return n.sip.Addrs()
}

// HTTPAddr returns the bound address, which is invalid if HTTP is off.
func (n *Node) HTTPAddr() netip.AddrPort {
	if n.web == nil {
		return netip.AddrPort{}
	}
	return n.web.addr
}

// Shutdown ends running calls, stores their records and frees everything. Peers
// have a few seconds to acknowledge, which ctx can cut short.
func (n *Node) Shutdown(ctx context.Context) error {
	var errs []error
	if n.web != nil {
		n.web.ready.Store(false)
	}
	if n.ng != nil {
		errs = append(errs, n.ng.Close())
	}
	if n.sip != nil {
		errs = append(errs, n.sip.Shutdown(ctx))
	}
	if n.relay != nil {
		errs = append(errs, n.relay.Close())
	}
	if n.store != nil {
		flush, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
		defer cancel()
		errs = append(errs, n.store.Close(flush))
	}
	if n.web != nil {
		errs = append(errs, n.web.close())
	}
	return errors.Join(errs...)
}
