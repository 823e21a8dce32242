// Package callstats turns each finished call's record into metrics and a log line.
package callstats

import (
	"cmp"
	"log/slog"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/legaudio"
	"github.com/xrsbc/xrsbc/store/record"
)

var (
	// mosBuckets include the bounds of G.109's categories of satisfaction.
	mosBuckets  = []float64{1.5, 2, 2.58, 3.1, 3.6, 3.8, 4.03, 4.2, 4.34, 4.5}
	lossBuckets = []float64{0, 0.001, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5}
	rttBuckets  = []float64{0.005, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1}

	directions = []record.Direction{record.Inbound, record.Outbound}
	causes     = []record.Cause{
		record.Loss, record.BurstLoss, record.Jitter, record.Delay, record.NoMedia, record.Silence, record.Distortion, record.SBCDrop,
	}
	rules = []string{"allow", "deny", "require"}
)

// otherTrunk labels a trunk that was never added, such as that of a call
// restored under an older configuration. No trunk can have this name.
const otherTrunk = "(other)"

// Stats counts finished calls by trunk. It is safe for concurrent use.
type Stats struct {
	log                         *slog.Logger
	trunks                      sync.Map // of names
	allVerdicts                 *prometheus.CounterVec
	allCompletions, completions *prometheus.CounterVec
	calls, verdicts, violations *prometheus.CounterVec
	mos, loss, rtt              *prometheus.HistogramVec
}

// New registers the metrics. Either argument may be nil.
func New(metrics prometheus.Registerer, log *slog.Logger) *Stats {
	with := promauto.With(metrics)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	histogram := func(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
		return with.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets}, labels)
	}
	s := &Stats{
		log:         cmp.Or(log, slog.New(slog.DiscardHandler)),
		allVerdicts: counter("xrsbc_verdicts_total", "Bad calls by the cause, whether or not a trunk is at fault.", "cause"),
		calls:       counter("xrsbc_trunk_calls_total", "Legs of finished calls, by whether the call was answered.", "trunk", "outcome"),
		verdicts:    counter("xrsbc_trunk_verdicts_total", "Bad calls, by the trunk at fault and the cause.", "trunk", "cause"),
		violations:  counter("xrsbc_trunk_violations_total", "Breaches of a trunk's XR policy in finished calls.", "trunk", "rule"),
		mos:         histogram("xrsbc_trunk_mos", "Listening MOS of each leg's audio in finished calls.", mosBuckets, "trunk", "direction"),
		loss:        histogram("xrsbc_trunk_loss_ratio", "Share of each leg's audio packets lost in finished calls.", lossBuckets, "trunk", "direction"),
		rtt:         histogram("xrsbc_trunk_rtt_seconds", "Mean round trip of each leg in finished calls.", rttBuckets, "trunk"),

		allCompletions: counter("xrsbc_completions_total", "Finished calls, by whether any trunk got them through to a callee.", "result"),
		completions:    counter("xrsbc_trunk_completions_total", "Finished calls sent to a trunk, by whether its network got them through.", "trunk", "result"),
	}
	s.allCompletions.WithLabelValues(result(true))
	s.allCompletions.WithLabelValues(result(false))
	for _, cause := range causes {
		s.allVerdicts.WithLabelValues(string(cause))
	}
	return s
}

// AddTrunk lets a configured name be a label. Its series start at zero, so that
// a rate sees their first increase.
func (s *Stats) AddTrunk(name string) {
	s.trunks.Store(name, nil)
	for _, success := range []bool{true, false} {
		s.calls.WithLabelValues(name, outcome(success))
		s.completions.WithLabelValues(name, result(success))
	}
	for _, cause := range causes {
		if cause.BlamesNetwork() {
			s.verdicts.WithLabelValues(name, string(cause))
		}
	}
	for _, rule := range rules {
		s.violations.WithLabelValues(name, rule)
	}
	for _, way := range directions {
		s.mos.WithLabelValues(name, string(way))
		s.loss.WithLabelValues(name, string(way))
	}
	s.rtt.WithLabelValues(name)
}

func (s *Stats) label(trunk string) string {
	if _, known := s.trunks.Load(trunk); known {
		return trunk
	}
	return otherTrunk
}

func outcome(answered bool) string {
	if answered {
		return "answered"
	}
	return "unanswered"
}

// Observe counts and logs a finished call.
func (s *Stats) Observe(call *record.Call) {
	s.logEnd(call)
	s.observeCompletion(call)
	if v := call.Verdict; v != nil {
		s.allVerdicts.WithLabelValues(string(v.Cause)).Inc()
	}
	for _, leg := range call.Legs {
		trunk := s.label(leg.Trunk)
		s.calls.WithLabelValues(trunk, outcome(call.AnsweredAt != nil)).Inc()
		if v := call.Verdict; v != nil && v.Leg == leg.Role && v.Cause.BlamesNetwork() {
			s.verdicts.WithLabelValues(trunk, string(v.Cause)).Inc()
		}
		for _, v := range leg.XR.Violations {
			s.violations.WithLabelValues(trunk, v.Rule).Add(float64(v.Count))
		}
		if leg.RTTMS != nil {
			s.rtt.WithLabelValues(trunk).Observe(leg.RTTMS.Mean / 1000)
		}
		inbound, outbound := legaudio.Of(call, leg.Role)
		s.observeAudio(trunk, record.Inbound, inbound)
		s.observeAudio(trunk, record.Outbound, outbound)
	}
}

func (s *Stats) observeAudio(trunk string, way record.Direction, a legaudio.Path) {
	if a.Expected > 0 {
		s.loss.WithLabelValues(trunk, string(way)).Observe(float64(a.Lost) / float64(a.Expected))
	}
	if a.Scored > 0 {
		s.mos.WithLabelValues(trunk, string(way)).Observe(a.MOS)
	}
}
