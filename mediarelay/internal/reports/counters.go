package reports

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/xr"
)

// action is what became of a block.
type action string

const (
	forwarded action = "forwarded"
	injected  action = "injected"
	consumed  action = "consumed"
	removed   action = "removed"
)

// Counters are the metrics that all of a relay's calls share.
type Counters struct {
	blocks     *prometheus.CounterVec
	violations *prometheus.CounterVec
	malformed  prometheus.Counter
}

// NewCounters registers the metrics, unless registerer is nil.
func NewCounters(registerer prometheus.Registerer) *Counters {
	auto := promauto.With(registerer)
	return &Counters{
		blocks: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_xr_blocks_total",
			Help: "RTCP XR blocks, by block type and what became of them.",
		}, []string{"type", "action"}),
		violations: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_xr_violations_total",
			Help: "Tokens and blocks that broke a trunk's policy, by rule.",
		}, []string{"rule"}),
		malformed: auto.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_rtcp_malformed_total",
			Help: "Malformed RTCP packets and XR blocks that were dropped.",
		}),
	}
}

func (c *Counters) count(t xr.Type, a action) {
	label := "unknown"
	if t.Known() {
		label = strconv.Itoa(int(t))
	}
	c.blocks.WithLabelValues(label, string(a)).Inc()
}
