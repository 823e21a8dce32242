package ng

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	commands, dropped, ended, skipped *prometheus.CounterVec
	repeated                          prometheus.Counter
}

func newMetrics(registry prometheus.Registerer, calls func() float64) metrics {
	with := promauto.With(registry)
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "xrsbc_ng_calls_in_progress",
		Help: "Calls that a proxy has offered and that have no record yet.",
	}, calls)
	return metrics{
		commands: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_ng_commands_total",
			Help: "Commands that were answered, without retransmissions.",
		}, []string{"command", "result"}),
		dropped: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_ng_dropped_total",
			Help: "Datagrams on the control port that got no reply.",
		}, []string{"reason"}),
		ended: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_ng_calls_ended_total",
			Help: "Calls of a proxy that have ended, by the reason in their record.",
		}, []string{"reason"}),
		skipped: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_ng_features_skipped_total",
			Help: "Calls that are carried without something that the proxy asked for.",
		}, []string{"feature"}),
		repeated: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_ng_retransmissions_total",
			Help: "Commands that came again with the same cookie.",
		}),
	}
}
