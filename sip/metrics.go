package sip

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	ended      *prometheus.CounterVec
	refusals   *prometheus.CounterVec
	unrecorded prometheus.Counter
	// responses is indexed by the first digit of the status.
	responses [7]prometheus.Counter
}

func newMetrics(registry prometheus.Registerer, s *Server) metrics {
	with := promauto.With(registry)
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "xrsbc_calls_in_progress",
		Help: "Calls that are ringing or answered.",
	}, func() float64 { return float64(s.Count()) })
	if registry != nil {
		registry.MustRegister(targetGauges{s})
	}
	m := metrics{
		ended: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_calls_ended_total",
			Help: "Call attempts that have ended, by the reason in their record.",
		}, []string{"reason"}),
		unrecorded: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_calls_unrecorded_total",
			Help: "Call attempts that were shed without a record.",
		}),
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

var targetsDesc = prometheus.NewDesc("xrsbc_sip_trunk_targets",
	"Addresses that a trunk's targets stand for, by health.", []string{"trunk", "state"}, nil)

// targetGauges reports on whichever trunks are in force when it is asked.
type targetGauges struct{ srv *Server }

func (targetGauges) Describe(out chan<- *prometheus.Desc) { out <- targetsDesc }

func (g targetGauges) Collect(out chan<- prometheus.Metric) {
	for _, t := range g.srv.routing().trunks {
		up, down := t.targets.Count()
		out <- prometheus.MustNewConstMetric(targetsDesc, prometheus.GaugeValue, float64(up), t.Name, "up")
		out <- prometheus.MustNewConstMetric(targetsDesc, prometheus.GaugeValue, float64(down), t.Name, "down")
	}
}
