package transport

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// What became of refused input.
const (
	answered = "answered"
	dropped  = "dropped"
	closed   = "closed"
)

type metrics struct {
	received    [len(protocolNames)]prometheus.Counter
	refused     *prometheus.CounterVec
	unsent      *prometheus.CounterVec
	connections prometheus.Gauge
}

func newMetrics(registerer prometheus.Registerer) metrics {
	with := promauto.With(registerer)
	m := metrics{
		refused: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_sip_input_refused_total",
			Help: "Messages and connections refused on entry, by cause and by what was done.",
		}, []string{"cause", "action"}),
		unsent: with.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_sip_send_failures_total",
			Help: "SIP messages that could not be sent.",
		}, []string{"transport"}),
		connections: with.NewGauge(prometheus.GaugeOpts{
			Name: "xrsbc_sip_connections",
			Help: "TCP and TLS connections that are open or opening.",
		}),
	}
	received := with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_sip_messages_received_total",
		Help: "Valid SIP messages received, repeats included.",
	}, []string{"transport"})
	for p, name := range protocolNames {
		m.received[p] = received.WithLabelValues(name)
	}
	return m
}

func (m *metrics) refuse(cause, action string) { m.refused.WithLabelValues(cause, action).Inc() }
