package node

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/callstats"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/hep"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/vq"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store/record"
)

// integrations feeds the operator's other tools.
type integrations struct {
	save    func(*record.Call)
	stats   *callstats.Stats
	monitor *threshold.Monitor
	// Each of these is nil if it is off.
	homer     *hep.Sender
	publisher *vq.Publisher
	inbox     *vq.Inbox

	// close releases the records that wait for reports, and stops everything.
	close func()
}

// startIntegrations passes every record on to save.
func (n *Node) startIntegrations(cfg *config.Config, save func(*record.Call)) (_ *integrations, err error) {
	i := &integrations{save: save, stats: callstats.New(n.metrics, n.log)}
	if c := cfg.Integrations.HEP; c.Collector.IsValid() {
		c.Metrics = n.metrics
		if i.homer, err = hep.NewSender(c); err != nil {
			return nil, fmt.Errorf("HEP: %w", err)
		}
	}
	if c := cfg.Integrations.Publisher; c.Collector.IsValid() {
		c.Logger, c.Metrics = n.log, n.metrics
		i.publisher = vq.NewPublisher(c)
	}
	if c := cfg.Integrations.Inbox; c != nil {
		i.inbox = vq.NewInbox(vq.InboxConfig{Wait: c.Wait, Release: save, Metrics: n.metrics})
	}
	i.monitor = threshold.New(threshold.Config{Live: n.Live, OnEvent: n.announce, Metrics: n.metrics})
	i.reload(cfg)

	ctx, cancel := context.WithCancel(context.Background())
	var watching sync.WaitGroup
	watching.Go(func() { i.monitor.Run(ctx, time.Tick(threshold.Interval)) })
	i.close = sync.OnceFunc(func() {
		cancel()
		watching.Wait()
		i.flush()
	})
	return i, nil
}

// announce also logs an alarm, for a node that has no Redis.
func (n *Node) announce(e threshold.Event) {
	n.store.Event(e.CallID, e)
	n.log.Info("threshold alarm", "state", e.State, "call_id", e.CallID, "trunk", e.Trunk, "metric", e.Metric)
}

// trace copies a message to Homer, which must be on.
func (i *integrations) trace(t sip.Trace) {
	i.homer.Send(hep.Message{
		Time: t.Time, From: t.From, To: t.To, Stream: t.Transport != sip.UDP, RTCP: t.RTCP,
		CallID: t.CallID, OtherCallID: t.OtherCallID, Data: t.Data,
	})
}

func (i *integrations) callEnded(call *record.Call) {
	// The record goes on last, as the inbox writes to it, and even after a panic.
	if i.inbox != nil {
		defer i.inbox.Hold(call)
	} else {
		defer i.save(call)
	}
	i.monitor.Mark(call)
	i.stats.Observe(call)
	if i.publisher != nil {
		i.publisher.Publish(call)
	}
}

func (i *integrations) reload(cfg *config.Config) {
	for _, trunk := range cfg.SIP.Trunks {
		i.stats.AddTrunk(trunk.Name)
	}
	for _, trunk := range slices.Concat(cfg.NG.Trunks, cfg.NG.Defaults) {
		i.stats.AddTrunk(trunk.Name)
	}
	i.monitor.SetLimits(cfg.Integrations.Thresholds)
	if i.publisher != nil {
		i.publisher.Resume()
	}
}

func (i *integrations) flush() {
	if i.inbox != nil {
		i.inbox.Close()
	}
	if i.publisher != nil {
		i.publisher.Close()
	}
	if i.homer != nil {
		i.homer.Close()
	}
}
