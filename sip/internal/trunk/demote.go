package trunk

import (
	"context"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/completion"
	"github.com/xrsbc/xrsbc/sip/internal/standing"
)

// judge gives t its standing, which is that of its namesake if there is one.
func (r *Router) judge(t, old *Trunk) {
	if old != nil {
		t.Standing = old.Standing
	} else {
		name := t.Name
		t.Standing = standing.New(func(c standing.Change) { r.announce(name, c) })
	}
	t.Standing.SetRule(t.Demote)
}

func (r *Router) announce(trunk string, c standing.Change) {
	level, message := slog.LevelInfo, "trunk is restored"
	if c.Demoted {
		level, message = slog.LevelWarn, "trunk is demoted"
	}
	about := []any{"trunk", trunk, "metric", c.Metric, "value", c.Value, "threshold", c.Threshold, "calls", c.Calls}
	if c.Calls == 0 {
		about = []any{"trunk", trunk, "reason", "its demote settings have changed"}
	}
	r.Log.Log(context.Background(), level, message, about...)
	if r.OnStanding != nil {
		r.OnStanding(trunk, c)
	}
}

// Completed says whether a final status from t shows that its network got the call through.
func (t *Trunk) Completed(status int, rang bool) (completed, known bool) {
	return completion.Of(status, rang, t.Failover)
}

var (
	demotedDesc = prometheus.NewDesc("xrsbc_sip_trunk_demoted",
		"1 while a trunk goes last in its routes because its recent calls were bad.", []string{"trunk"}, nil)
	demotionsDesc = prometheus.NewDesc("xrsbc_sip_trunk_demotions_total",
		"Times that a trunk was demoted, by the metric that fell short.", []string{"trunk", "metric"}, nil)
)

func (t *Trunk) collectStanding(out chan<- prometheus.Metric) {
	if !t.Judged() {
		return
	}
	var demoted float64
	if t.Standing.Last().Demoted {
		demoted = 1
	}
	out <- prometheus.MustNewConstMetric(demotedDesc, prometheus.GaugeValue, demoted, t.Name)
	for _, m := range standing.Metrics {
		out <- prometheus.MustNewConstMetric(demotionsDesc, prometheus.CounterValue, float64(t.Standing.Demotions(m)), t.Name, string(m))
	}
}

// Judged reports whether t can be demoted.
func (t *Trunk) Judged() bool { return t.Demote != standing.Rule{} }
