// Package node joins the store, the media relay, SIP, ng and HTTP into a running SBC.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ng"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/web"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// Options are what a program adds to a configuration.
type Options struct {
	// Logger may be nil, which discards.
	Logger *slog.Logger
	// OnRecord, unless nil, sees each record once it is queued for the store. It
	// is called from many goroutines, and must not block or change the record.
	OnRecord func(*record.Call)
}

// Node is a running SBC. Reload, Shutdown and Suspend must not run at the same time.
type Node struct {
	cfg     *config.Config // the one in force
	log     *slog.Logger
	metrics *prometheus.Registry
	reloads reloadMetrics

	store        *store.Store
	integrations *integrations
	relay        *mediarelay.Relay
	sip          *sip.Server   // nil if SIP is off
	ng           *ng.Server    // nil if the control port is off
	web          *web.Server   // nil if HTTP is off
	redis        *store.Reader // for HTTP alone; nil without Redis

	// started is set once the fields above are.
	started, ready atomic.Bool
}

// Start resumes the calls that an earlier process left in the data folder, and
// returns once new ones can be taken. If it fails, it leaves nothing running,
// and those calls wait for the next start.
func Start(cfg *config.Config, opts Options) (*Node, error) {
	n := &Node{cfg: cfg, log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), metrics: prometheus.NewRegistry()}
	n.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	n.reloads = newReloadMetrics(n.metrics)
	if err := n.openStore(); err != nil {
		return nil, err
	}
	kept := n.keptCalls()
	if err := n.start(kept, opts.OnRecord); err != nil {
		if len(kept.sip)+len(kept.ng) > 0 {
			return nil, errors.Join(err, n.Suspend(context.Background()))
		}
		return nil, errors.Join(err, n.Shutdown(context.Background()))
	}
	n.prepareDescriptors()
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

func (n *Node) start(kept keptCalls, onRecord func(*record.Call)) (err error) {
	if err := n.startHTTP(n.cfg); err != nil {
		return err
	}
	n.integrations, err = n.startIntegrations(n.cfg, func(c *record.Call) {
		n.store.Save(c)
		if onRecord != nil {
			onRecord(c)
		}
	})
	if err != nil {
		return err
	}
	secret := n.secret()
	if err := n.startRelay(secret); err != nil {
		return err
	}
	if err := n.listenNG(kept.ng); err != nil {
		return err
	}
	if err := n.listenSIP(kept.sip, secret); err != nil {
		return err
	}
	n.relay.Restored()
	if n.ng != nil {
		n.ng.Serve()
	}
	return nil
}

func (n *Node) openStore() (err error) {
	cfg := n.cfg.Store
	cfg.Logger, cfg.Metrics = n.log, n.metrics
	n.store, err = store.Open(cfg)
	return err
}

func (n *Node) startRelay(secret []byte) (err error) {
	cfg := n.cfg.Media
	cfg.PinName, cfg.Logger, cfg.Metrics = pinName(n.cfg.Store.Dir, secret), n.log, n.metrics
	if n.relay, err = mediarelay.New(cfg); err != nil {
		return fmt.Errorf("%w; check the media settings", err)
	}
	return nil
}

func (n *Node) listenNG(kept map[string][]byte) (err error) {
	cfg := n.cfg.NG
	if !cfg.Listen.IsValid() {
		return nil
	}
	cfg.Relay, cfg.Logger, cfg.Metrics = n.relay, n.log, n.metrics
	cfg.OnRecord, cfg.OnState, cfg.Restore = n.integrations.callEnded, n.store.Keep, kept
	if n.integrations.homer != nil {
		cfg.OnRTCP = func(callID string, d mediarelay.RTCP) {
			n.integrations.trace(sip.Trace{Time: d.At, RTCP: true, From: d.Source, To: d.Destination, Data: d.Data, CallID: callID})
		}
	}
	if n.ng, err = ng.Listen(cfg); err != nil {
		return fmt.Errorf("%w; check ng.listen", err)
	}
	return nil
}

func (n *Node) listenSIP(kept map[string][]byte, secret []byte) (err error) {
	cfg := n.cfg.SIP
	if len(cfg.Listen) == 0 {
		return nil
	}
	cfg.Relay, cfg.Logger, cfg.Metrics = n.relay, n.log, n.metrics
	cfg.OnRecord, cfg.OnState, cfg.Restore, cfg.Secret = n.integrations.callEnded, n.store.Keep, kept, secret
	if n.integrations.inbox != nil {
		cfg.OnReport = n.integrations.inbox.Take
	}
	if n.integrations.homer != nil {
		cfg.Trace = n.integrations.trace
	}
	if n.sip, err = sip.Listen(cfg); err != nil {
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
