package forward

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	kernel, userspace prometheus.Counter

	stranger, keepAlive, invalid, srtp         prometheus.Counter
	noDestination, forbidden, loop, sendFailed prometheus.Counter

	rateLimit, overflow prometheus.Counter

	missed, panics prometheus.Counter
	ports          prometheus.Gauge
}

func newMetrics(r prometheus.Registerer) *metrics {
	with := promauto.With(r)
	packets := with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_media_packets_total",
		Help: "Media packets forwarded, by the path that they took.",
	}, []string{"path"})
	dropped := with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_media_dropped_total",
		Help: "Media packets not forwarded, by reason.",
	}, []string{"reason"})
	return &metrics{
		kernel:        packets.WithLabelValues("kernel"),
		userspace:     packets.WithLabelValues("userspace"),
		stranger:      dropped.WithLabelValues("stranger"),
		keepAlive:     dropped.WithLabelValues("keep_alive"),
		invalid:       dropped.WithLabelValues("invalid"),
		srtp:          dropped.WithLabelValues("srtp"),
		noDestination: dropped.WithLabelValues("no_destination"),
		forbidden:     dropped.WithLabelValues("forbidden_destination"),
		loop:          dropped.WithLabelValues("loop"),
		sendFailed:    dropped.WithLabelValues("send_failed"),
		rateLimit:     dropped.WithLabelValues("rate_limit"),
		overflow:      dropped.WithLabelValues("overflow"),
		missed: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_media_observations_missed_total",
			Help: "RTP packets that the kernel forwarded but could not report, because its ring was full.",
		}),
		panics: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_media_handler_panics_total",
			Help: "Faults in measuring a packet or handling RTCP that were recovered from.",
		}),
		ports: with.NewGauge(prometheus.GaugeOpts{
			Name: "xrsbc_media_ports_in_use",
			Help: "Media ports bound: four for each media line of a call.",
		}),
	}
}

// gain brings a wrapping total up to date, and returns by how much it grew. An
// older reading changes nothing.
func gain(known *uint32, total uint32) uint32 {
	n := uint32(max(int32(total-*known), 0))
	*known += n
	return n
}
