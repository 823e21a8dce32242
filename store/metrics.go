package store

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Why a record was dropped.
const (
	droppedQueueFull = "queue_full"
	droppedInvalid   = "invalid"
	droppedShutdown  = "shutdown"
)

// What failed.
const (
	failedWrite     = "write"
	failedPublish   = "publish"
	failedRetention = "retention"
)

type metrics struct {
	saved, published, resent     prometheus.Counter
	statesDropped, eventsDropped prometheus.Counter
	dropped, removed, errors     *prometheus.CounterVec
}

func newMetrics(reg prometheus.Registerer, s *Store) *metrics {
	with := promauto.With(reg)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	// Every series starts at 0, so that an alert sees its first increase.
	byLabel := func(name, help, label string, values ...string) *prometheus.CounterVec {
		vec := with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
		for _, value := range values {
			vec.WithLabelValues(value)
		}
		return vec
	}
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "xrsbc_records_queued", Help: "Records in memory that wait for the disk."},
		func() float64 { return float64(s.queue.length()) })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "xrsbc_redis_backlog", Help: "Records on disk that wait for Redis."},
		func() float64 { return float64(s.db.backlog.Load()) })
	return &metrics{
		saved:         counter("xrsbc_records_saved_total", "Records committed to disk."),
		published:     counter("xrsbc_records_published_total", "Records that Redis has taken."),
		resent:        counter("xrsbc_records_resent_total", "Records that Redis took and then lost, and that were queued again."),
		statesDropped: counter("xrsbc_call_states_dropped_total", "Saved states of running calls that found no room in the queue for the disk."),
		eventsDropped: counter("xrsbc_events_dropped_total", "Events that never reached Redis."),
		dropped: byLabel("xrsbc_records_dropped_total", "Records that never reached the disk.",
			"reason", droppedQueueFull, droppedInvalid, droppedShutdown),
		removed: byLabel("xrsbc_records_removed_total", "Records that retention removed, by where they stood with Redis.",
			"state", deliveryNames[:]...),
		errors: byLabel("xrsbc_store_errors_total", "Failed attempts, each of which is retried.",
			"task", failedWrite, failedPublish, failedRetention),
	}
}
