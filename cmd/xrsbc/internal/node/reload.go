package node

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
)

type reloadMetrics struct {
	applied, refused prometheus.Counter
	good, pending    prometheus.Gauge
}

func newReloadMetrics(registry prometheus.Registerer) reloadMetrics {
	with := promauto.With(registry)
	results := with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_config_reloads_total",
		Help: "Times that the configuration was read again.",
	}, []string{"result"})
	m := reloadMetrics{
		applied: results.WithLabelValues("applied"),
		refused: results.WithLabelValues("refused"),
		good: with.NewGauge(prometheus.GaugeOpts{
			Name: "xrsbc_config_last_reload_successful",
			Help: "0 if the last reload was refused, so that an older configuration is in force; otherwise 1.",
		}),
		pending: with.NewGauge(prometheus.GaugeOpts{
			Name: "xrsbc_config_keys_awaiting_restart",
			Help: "Keys that the last reload found changed, and that only a restart applies.",
		}),
	}
	m.good.Set(1)
	return m
}

// Reload reads the configuration again and puts it in force for new calls, or
// logs why it cannot. It returns the one that is then in force.
func (n *Node) Reload() *config.Config {
	n.control.Lock()
	defer n.control.Unlock()
	e := n.running()
	next, pending, err := n.cfg.Reload()
	// Only SIP can refuse, so it goes first and a refusal changes nothing.
	if err == nil && e.sip != nil {
		err = e.sip.Reload(next.SIP)
	}
	if err != nil {
		n.reloads.good.Set(0)
		n.reloads.refused.Inc()
		n.log.Error("reload refused; the old configuration stays in force", "error", err)
		return n.cfg
	}
	if e.ng != nil {
		e.ng.Reload(next.NG)
	}
	n.integrations.reload(next)
	n.reloadHTTP(next)
	n.cfg = next

	n.reloads.good.Set(1)
	n.reloads.pending.Set(float64(len(pending)))
	n.reloads.applied.Inc()
	for _, warning := range next.Warnings {
		n.log.Warn(warning.String())
	}
	if len(pending) > 0 {
		n.log.Warn("some changes need a restart", "keys", strings.Join(pending, ", "))
	}
	n.log.Info("reloaded", "trunks", len(next.SIP.Trunks), "routes", len(next.SIP.Routes))
	return next
}
