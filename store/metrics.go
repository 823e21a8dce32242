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
	droppedInRedis   = "redis_only"
)

// What failed.
const (
	failedWrite     = "write"
	failedPublish   = "publish"
	failedCount     = "count"
	failedRetention = "retention"
)

type metrics struct {
	saved, published, resent     prometheus.Counter
	statesDropped, eventsDropped prometheus.Counter
	tracesDropped                prometheus.Counter
	overrun, unreadable          prometheus.Counter
	dropped, removed, errors     *prometheus.CounterVec
}

func newMetrics(reg prometheus.Registerer) *metrics {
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
	return &metrics{
		saved:         counter("xrsbc_records_saved_total", "Records committed to disk."),
		published:     counter("xrsbc_records_published_total", "Records that Redis has taken."),
		resent:        counter("xrsbc_records_resent_total", "Records that Redis took and then lost, and that were queued again."),
		statesDropped: counter("xrsbc_call_states_dropped_total", "Saved states of running calls that found no room in the queue for the disk."),
		tracesDropped: counter("xrsbc_traces_dropped_total", "Traces of calls that never reached the disk."),
		eventsDropped: counter("xrsbc_events_dropped_total", "Events that never reached Redis."),
		overrun:       counter("xrsbc_redis_trimmed_unread_total", "Entries that were trimmed before a consumer group read them, because it had stopped reading."),
		unreadable:    counter("xrsbc_records_unreadable_total", "Records that a damaged database listed, and that could not be salvaged."),
		dropped: byLabel("xrsbc_records_dropped_total", "Records that never reached the disk.",
			"reason", droppedQueueFull, droppedInvalid, droppedShutdown, droppedInRedis),
		removed: byLabel("xrsbc_records_removed_total", "Records that retention removed, by where they stood with Redis.",
			"state", deliveryNames[:]...),
		errors: byLabel("xrsbc_store_errors_total", "Failed attempts, each of which is retried.",
			"task", failedWrite, failedPublish, failedCount, failedRetention),
	}
}

func (s *Store) addGauges(reg prometheus.Registerer) {
	gauge := func(name, help string, value func() int) {
		promauto.With(reg).NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	gauge("xrsbc_records_queued", "Records in memory that wait for the disk.", s.queue.length)
	gauge("xrsbc_redis_backlog", "Records that wait for Redis.", func() int {
		records, _ := s.Backlog()
		return int(records)
	})
	gauge("xrsbc_redis_unconfirmed", "Records that Redis has taken, and that have yet to be looked for again.", func() int {
		if s.publisher == nil {
			return 0
		}
		return int(s.publisher.unconfirmed())
	})
	gauge("xrsbc_redis_holding_groups", "Consumer groups that records wait for.", func() int { return len(s.Status().HeldBy) })
	gauge("xrsbc_store_damaged_files", "Databases that were set aside, and are still in the data folder.", func() int { return len(s.Status().Damaged) })
	gauge("xrsbc_store_healthy", "1 if the database and its disk are in order, or else 0.", func() int {
		if s.Status().Fault != nil {
			return 0
		}
		return 1
	})
}
