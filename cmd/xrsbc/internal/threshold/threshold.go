// Package threshold watches running calls, and raises an event when one crosses
// a limit of its trunk and when it recovers.
package threshold

import (
	"context"
	"iter"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/store/record"
)

// Interval is the time between checks, and the usual time between RTCP reports.
const Interval = 5 * time.Second

// Limits are one trunk's thresholds. Zero turns each off.
type Limits struct {
	// MOS is the least listening score. The others are the most that is allowed.
	MOS         float64
	LossPercent float64
	RTT         time.Duration
	// Silence is for how long audio that is due may fail to come.
	Silence time.Duration
}

// Metric names what a threshold applies to.
type Metric string

// The metrics, whose names are also their configuration keys.
const (
	MOS         Metric = "mos"
	Loss        Metric = "loss_percent"
	RTT         Metric = "rtt"
	OneWayAudio Metric = "one_way_audio"
)

// State says what has happened to an alarm.
type State string

// Each Raised is followed by one of the other two.
const (
	Raised  State = "raised"
	Cleared State = "cleared"
	// Ended means that the call ended, or stopped being watched, before it recovered.
	Ended State = "ended"
)

// Event is the JSON that docs/redis-format.md describes.
type Event struct {
	Type  string    `json:"type"`
	State State     `json:"state"`
	Time  time.Time `json:"time"`
	Node  string    `json:"node"`
	// ID and CallID are those of the call's record.
	ID        string            `json:"id"`
	CallID    string            `json:"call_id"`
	Trunk     string            `json:"trunk"`
	Leg       record.Role       `json:"leg"`
	Direction *record.Direction `json:"direction"`
	Metric    Metric            `json:"metric"`
	// Value and Threshold are in Unit. Value is nil if nothing was measured.
	Value     *float64 `json:"value"`
	Threshold float64  `json:"threshold"`
	Unit      string   `json:"unit"`
}

// Config connects a Monitor.
type Config struct {
	// Live yields the records so far of the running calls that keep accepts.
	Live func(keep func(callerTrunk, calleeTrunk string) bool) iter.Seq[*record.Call]
	// OnEvent must not block.
	OnEvent func(Event)
	Metrics prometheus.Registerer
}

// Monitor judges running calls. It keeps a little for each, and nothing once it ends.
type Monitor struct {
	config Config
	limits atomic.Pointer[map[string]Limits]
	events *prometheus.CounterVec
	calls  map[string]*watch // by ID
}

// New returns a monitor with no limits.
func New(config Config) *Monitor {
	m := &Monitor{config: config, events: promauto.With(config.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_thresholds_crossed_total",
		Help: "Times that a running call crossed a threshold of its trunk.",
	}, []string{"trunk", "metric"})}
	m.SetLimits(nil)
	return m
}

// SetLimits replaces the limits, by trunk. It may be called while Run runs.
func (m *Monitor) SetLimits(limits map[string]Limits) {
	for trunk := range limits {
		for _, metric := range []Metric{MOS, Loss, RTT, OneWayAudio} {
			m.events.WithLabelValues(trunk, string(metric))
		}
	}
	m.limits.Store(&limits)
}

// Run checks the calls at each time that ticks gives, until ctx ends.
func (m *Monitor) Run(ctx context.Context, ticks <-chan time.Time) {
	for {
		select {
		case now := <-ticks:
			m.check(now)
		case <-ctx.Done():
			return
		}
	}
}

func (m *Monitor) check(now time.Time) {
	limits, running := *m.limits.Load(), map[string]*watch{}
	if len(limits) > 0 {
		watched := func(caller, callee string) bool { return limits[caller] != Limits{} || limits[callee] != Limits{} }
		for call := range m.config.Live(watched) {
			w := m.calls[call.ID]
			if w == nil {
				w = &watch{judged: map[path]counts{}, alarms: map[alarmKey]*alarm{}}
			}
			running[call.ID] = w
			m.emit(now, w.judge(call, limits))
		}
	}
	for id, w := range m.calls {
		if running[id] == nil {
			m.emit(now, w.end())
		}
	}
	m.calls = running
}

func (m *Monitor) emit(now time.Time, events []Event) {
	for _, e := range events {
		e.Type, e.Time = "threshold", now.UTC().Truncate(time.Millisecond)
		if e.State == Raised {
			m.events.WithLabelValues(e.Trunk, string(e.Metric)).Inc()
		}
		m.config.OnEvent(e)
	}
}
