package reports

import (
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/xr"
)

// action is what became of a block.
type action uint8

const (
	forwarded action = iota
	injected
	consumed
	removed
)

var actionNames = [...]string{forwarded: "forwarded", injected: "injected", consumed: "consumed", removed: "removed"}

func (a action) String() string { return actionNames[a] }

// Counters are the metrics that all of a relay's calls share.
type Counters struct {
	blocks     *prometheus.CounterVec
	violations *prometheus.CounterVec
	malformed  prometheus.Counter
	standIns   prometheus.Counter
	// used holds each counter of blocks once it has been looked up by its labels.
	used [blockTypes][len(actionNames)]atomic.Pointer[prometheus.Counter]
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
		standIns: auto.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_rtcp_reports_made_total",
			Help: "Sender and receiver reports made for a far end that sends no RTCP.",
		}),
		malformed: auto.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_rtcp_malformed_total",
			Help: "Malformed RTCP packets and XR blocks that were dropped.",
		}),
	}
}

func (c *Counters) count(t xr.Type, a action) {
	used := &c.used[t][a]
	if used.Load() == nil {
		label := "unknown"
		if t.Known() {
			label = strconv.Itoa(int(t))
		}
		used.Store(new(c.blocks.WithLabelValues(label, a.String())))
	}
	(*used.Load()).Inc()
}
