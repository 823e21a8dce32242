package sip

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	ended    *prometheus.CounterVec
	refusals *prometheus.CounterVec
	// responses is indexed by the first digit of the status.
	responses [7]prometheus.Counter
}

func newMetrics(registry prometheus.Registerer, calls *quota) metrics {
	with := promauto.With(registry)
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "xrsbc_calls_in_progress",
		Help: "Calls that are ringing or answered.",
	}, func() float64 { return float64(calls.used.Load()) })
	m := metrics{
		ended: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_calls_ended_total",
			Help: "Call attempts that have ended, by the reason in their record.",
		}, []string{"reason"}),
		refusals: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_sip_refusals_total",
			Help: "Valid SIP requests that the SBC itself turned down.",
		}, []string{"reason"}),
	}
	responses := with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_sip_responses_total",
		Help: "Responses sent to valid SIP requests other than CANCEL, without retransmissions.",
	}, []string{"class"})
	for class := 1; class < len(m.responses); class++ {
		m.responses[class] = responses.WithLabelValues(strconv.Itoa(class) + "xx")
	}
	return m
}
