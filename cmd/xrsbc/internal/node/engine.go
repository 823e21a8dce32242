package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ng"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
)

// engine is the part of a node that carries calls, and so needs the SIP, ng and
// media addresses. Its fields do not change once it runs.
type engine struct {
	metrics *prometheus.Registry
	relay   *mediarelay.Relay
	sip     *sip.Server // nil if SIP is off
	ng      *ng.Server  // nil if the control port is off
}

// startEngine resumes the calls whose states it gets from calls, and takes new ones.
// If it fails, it leaves nothing running, and those calls saved.
func (n *Node) startEngine(calls func() map[string][]byte) error {
	e := &engine{metrics: prometheus.NewRegistry()}
	if err := n.startRelay(e); err != nil {
		return err
	}
	states := calls()
	if len(states) > 0 {
		defer n.hurry()()
	}
	kept := n.share(states)
	err := n.listenNG(e, kept.ng)
	if err == nil {
		err = n.listenSIP(e, kept.sip)
	}
	switch {
	case err != nil && len(states) > 0:
		return errors.Join(err, e.suspend(context.Background()))
	case err != nil:
		return errors.Join(err, e.shutdown(context.Background()))
	}
	e.relay.Restored()
	if e.ng != nil {
		e.ng.Serve()
	}
	n.engine.Store(e)
	for _, listener := range n.SIPAddrs() {
		n.log.Info("listening", "service", "sip", "address", fmt.Sprintf("%s://%s", listener.Transport, listener.Addr))
	}
	if e.ng != nil {
		n.log.Info("listening", "service", "ng", "address", "udp://"+e.ng.Addr().String())
	}
	return nil
}

// hurry is for work that calls are silent during, until done is called.
func (n *Node) hurry() (done func()) {
	if n.hurrying == nil {
		return func() {}
	}
	return n.hurrying()
}

func (n *Node) startRelay(e *engine) (err error) {
	cfg := n.cfg.Media
	cfg.PinName, cfg.Logger, cfg.Metrics = pinName(n.cfg.Store.Dir, n.secret), n.log, e.metrics
	if e.relay, err = mediarelay.New(cfg); err != nil {
		return fmt.Errorf("%w; check the media settings", err)
	}
	return nil
}

func (n *Node) listenNG(e *engine, kept map[string][]byte) (err error) {
	cfg := n.cfg.NG
	if !cfg.Listen.IsValid() {
		return nil
	}
	cfg.Relay, cfg.Logger, cfg.Metrics = e.relay, n.log, e.metrics
	cfg.OnRecord, cfg.OnState, cfg.Restore = n.onRecord, n.onState, kept
	cfg.Recorder = n.traces
	if n.integrations.homer != nil {
		cfg.OnRTCP = func(callID string, d mediarelay.RTCP) {
			n.integrations.trace(sip.Trace{Time: d.At, RTCP: true, From: d.Source, To: d.Destination, Data: d.Data, CallID: callID})
		}
	}
	if e.ng, err = ng.Listen(cfg); err != nil {
		return fmt.Errorf("%w; check ng.listen", err)
	}
	return nil
}

func (n *Node) listenSIP(e *engine, kept map[string][]byte) (err error) {
	cfg := n.cfg.SIP
	if len(cfg.Listen) == 0 {
		return nil
	}
	cfg.Relay, cfg.Logger, cfg.Metrics = e.relay, n.log, e.metrics
	cfg.OnRecord, cfg.OnState, cfg.Restore, cfg.Secret = n.onRecord, n.onState, kept, n.routeSecret()
	cfg.OnDemotion, cfg.Recorder = n.demotionPublisher(), n.traces
	if n.integrations.inbox != nil {
		cfg.OnReport = n.integrations.inbox.Take
	}
	if n.integrations.homer != nil {
		cfg.Trace = n.integrations.trace
	}
	if e.sip, err = sip.Listen(cfg); err != nil {
		return fmt.Errorf("%w; check sip.listen or --listen", err)
	}
	return nil
}

// shutdown ends the calls.
func (e *engine) shutdown(ctx context.Context) error {
	var errs []error
	if e.ng != nil {
		errs = append(errs, e.ng.Close())
	}
	if e.sip != nil {
		errs = append(errs, e.sip.Shutdown(ctx))
	}
	if e.relay != nil {
		errs = append(errs, e.relay.Close())
	}
	return errors.Join(errs...)
}

// suspend saves the calls, and leaves their RTP to the kernel.
func (e *engine) suspend(ctx context.Context) error {
	err := e.saveCalls(ctx)
	if e.relay != nil {
		err = errors.Join(err, e.relay.Suspend())
	}
	return err
}

// saveCalls stops the signalling, and saves the calls without ending them.
func (e *engine) saveCalls(ctx context.Context) (err error) {
	// SIP may wait a moment for its peers, and ng can serve meanwhile.
	if e.sip != nil {
		err = e.sip.Suspend(ctx)
	}
	if e.ng != nil {
		err = errors.Join(err, e.ng.Suspend())
	}
	return err
}

// running returns the engine, which is empty if none runs.
func (n *Node) running() *engine {
	if e := n.engine.Load(); e != nil {
		return e
	}
	return new(engine)
}

// forwarding returns nil if no engine runs.
func (n *Node) forwarding() *mediarelay.Forwarding {
	if relay := n.running().relay; relay != nil {
		return new(relay.Forwarding())
	}
	return nil
}

// engineMetrics collects the metrics of whichever engine runs.
type engineMetrics struct{ node *Node }

// Describe names none, which lets them come and go.
func (engineMetrics) Describe(chan<- *prometheus.Desc) {}

func (m engineMetrics) Collect(metrics chan<- prometheus.Metric) {
	if e := m.node.engine.Load(); e != nil {
		e.metrics.Collect(metrics)
	}
}

// SIPAddrs returns the bound listeners, in the order of the configuration.
func (n *Node) SIPAddrs() []sip.Listener {
	if server := n.running().sip; server != nil {
		return server.Addrs()
	}
	return nil
}
