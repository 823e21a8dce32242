package sip

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

func (s *Server) registerMetrics(registry prometheus.Registerer) {
	with := promauto.With(registry)
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "xrsbc_calls_in_progress",
		Help: "Calls that are ringing or answered.",
	}, func() float64 { return float64(s.Count()) })
	if registry != nil {
		registry.MustRegister(&s.registrations, &s.router)
	}
	s.env.Ended = with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_calls_ended_total",
		Help: "Call attempts that have ended, by the reason in their record.",
	}, []string{"reason"})
	s.env.Unrecorded = with.NewCounter(prometheus.CounterOpts{
		Name: "xrsbc_calls_unrecorded_total",
		Help: "Call attempts that were shed without a record.",
	})
	s.stack.Refusals = with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_sip_refusals_total",
		Help: "Valid SIP requests that the SBC itself turned down.",
	}, []string{"reason"})
	responses := with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_sip_responses_total",
		Help: "Responses sent to valid SIP requests other than CANCEL, without retransmissions.",
	}, []string{"class"})
	for class := 1; class < len(s.stack.Responses); class++ {
		s.stack.Responses[class] = responses.WithLabelValues(strconv.Itoa(class) + "xx")
	}
}
