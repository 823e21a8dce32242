// Package node joins the store, the media relay, SIP, ng and HTTP into a running SBC.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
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
	log            *slog.Logger
	store          *store.Store
	relay          *mediarelay.Relay
	sip            *sip.Server // nil if SIP is off
	ng             *ng.Server  // nil if the control port is off
	web            *webServer  // nil if HTTP is off
	integrations   *integrations
	metrics        *prometheus.Registry
	started, ready atomic.Bool
}

// Start returns once calls can be taken. If it fails, it leaves nothing running.
func Start(cfg *config.Config, opts Options) (*Node, error) {
	n := &Node{log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), metrics: prometheus.NewRegistry()}
	if err := n.start(cfg, opts.OnRecord); err != nil {
		return nil, errors.Join(err, n.Shutdown(context.Background()))
	}
	for _, listener := range n.SIPAddrs() {
		n.log.Info("listening", "service", "sip", "address", fmt.Sprintf("%s://%s", listener.Transport, listener.Addr))
	}
	if n.ng != nil {
		n.log.Info("listening", "service", "ng", "address", "udp://"+n.ng.Addr().String())
	}
	n.started.Store(true)
	n.ready.Store(true)
	n.log.Info("ready", "node", cfg.Media.Node, "mode", cfg.SIP.Mode.String(), "data_dir", cfg.Store.Dir)
	return n, nil
}

func (n *Node) start(cfg *config.Config, onRecord func(*record.Call)) (err error) {
	metrics := n.metrics
	metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	storeCfg := cfg.Store
	storeCfg.Logger, storeCfg.Metrics = n.log, metrics
	if n.store, err = store.Open(storeCfg); err != nil {
		return err
	}

	if err := n.startHTTP(cfg); err != nil {
		return err
	}
	save := func(c *record.Call) {
		n.store.Save(c)
		if onRecord != nil {
			onRecord(c)
		}
	}
	if n.integrations, err = n.startIntegrations(cfg, save); err != nil {
		return err
	}
	hooks := n.integrations.hooks()

	mediaCfg := cfg.Media
	mediaCfg.Logger, mediaCfg.Metrics = n.log, metrics
	if n.relay, err = mediarelay.New(mediaCfg); err != nil {
		return fmt.Errorf("%w; check the media settings", err)
	}

	if ngCfg := cfg.NG; ngCfg.Listen.IsValid() {
		ngCfg.Relay, ngCfg.OnRecord, ngCfg.Logger, ngCfg.Metrics = n.relay, hooks.onRecord, n.log, metrics
		if n.ng, err = ng.Listen(ngCfg); err != nil {
			return fmt.Errorf("%w; check ng.listen", err)
		}
	}

	if len(cfg.SIP.Listen) == 0 {
		return nil
	}
	sipCfg := cfg.SIP
	sipCfg.Relay, sipCfg.Logger, sipCfg.Metrics = n.relay, n.log, metrics
	sipCfg.OnRecord, sipCfg.OnReport, sipCfg.Trace = hooks.onRecord, hooks.onReport, hooks.trace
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

// Shutdown ends running calls, stores their records and frees everything. Peers
// have a few seconds to acknowledge, which ctx can cut short.
func (n *Node) Shutdown(ctx context.Context) error {
	var errs []error
	n.ready.Store(false)
	if n.ng != nil {
		errs = append(errs, n.ng.Close())
	}
	if n.sip != nil {
		errs = append(errs, n.sip.Shutdown(ctx))
	}
	if n.relay != nil {
		errs = append(errs, n.relay.Close())
	}
	if n.integrations != nil {
		n.integrations.close()
	}
	if n.store != nil {
		flush, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
		defer cancel()
		errs = append(errs, n.store.Close(flush))
	}
	return errors.Join(append(errs, n.stopHTTP())...)
}
