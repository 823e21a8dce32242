// Package node joins the store, the media relay, SIP, ng and HTTP into a running SBC.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/fleet"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ha"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/web"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// Options are what a program adds to a configuration.
type Options struct {
	// Logger may be nil, which discards.
	Logger *slog.Logger
	// Hurrying, unless nil, is called before calls are resumed or handed over, and done after.
	Hurrying func() (done func())
}

// Node is a running SBC. Reload, Shutdown and Suspend must not run at the same time.
type Node struct {
	cfg      *config.Config // the one in force
	log      *slog.Logger
	metrics  *prometheus.Registry
	reloads  reloadMetrics
	hurrying func() (done func())

	store        *store.Store
	integrations *integrations
	traces       *trace.Recorder // nil if none is kept
	web          *web.Server     // nil if HTTP is off
	redis        *store.Reader   // nil without Redis
	fleet        *fleet.Roll     // likewise
	secret       []byte          // the data folder's

	// onState and onRecord are given each call's state, and at last its record.
	onState  func(id string, state []byte)
	onRecord func(*record.Call)

	// control is held to reload, and while a group starts or stops the engine.
	control  sync.Mutex
	engine   atomic.Pointer[engine]    // nil until it runs, and on a standby
	member   atomic.Pointer[ha.Member] // nil for a node that stands alone
	stopping atomic.Bool
}

// Start resumes the calls that an earlier process left in the data folder, and
// returns once new ones can be taken, or the node stands by. If it fails, it
// leaves nothing running, and those calls wait for the next start.
func Start(cfg *config.Config, opts Options) (*Node, error) {
	n := &Node{cfg: cfg, log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), metrics: prometheus.NewRegistry()}
	n.metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	n.metrics.MustRegister(engineMetrics{n})
	n.reloads, n.hurrying = newReloadMetrics(n.metrics), opts.Hurrying
	if err := n.openStore(); err != nil {
		return nil, err
	}
	if err := n.start(); err != nil {
		return nil, errors.Join(err, n.close(context.Background()))
	}
	n.joinFleet()
	mode := cfg.SIP.Mode.String()
	if len(cfg.SIP.Listen) == 0 {
		mode = "ng"
	}
	n.log.Info("ready", "node", cfg.Media.Node, "mode", mode, "data_dir", cfg.Store.Dir)
	return n, nil
}

func (n *Node) start() (err error) {
	n.startTraces()
	if err := n.openFleet(); err != nil {
		return err
	}
	if err := n.startHTTP(n.cfg); err != nil {
		return err
	}
	n.integrations, err = n.startIntegrations(n.cfg, func(c *record.Call) {
		n.store.Save(c)
		n.traces.Recorded(c.ID)
	})
	if err != nil {
		return err
	}
	n.secret = n.readSecret()
	n.prepareDescriptors()
	if n.cfg.HA.Group != "" {
		return n.joinGroup(n.keptCalls())
	}
	return n.startAlone(n.keptCalls())
}

func (n *Node) openStore() (err error) {
	cfg := n.cfg.Store
	cfg.Logger, cfg.Metrics = n.log, n.metrics
	n.store, err = store.Open(cfg)
	return err
}
