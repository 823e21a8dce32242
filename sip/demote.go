package sip

import (
	"cmp"
	"time"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/sip/internal/standing"
)

// Demote says when a trunk goes last in each list of routes. It is judged only on
// calls to it, and only on its own leg. The zero value never demotes.
type Demote struct {
	// MOS is the least mean listening score of the leg's worse direction (none).
	MOS float64
	// CompletionPercent is the least share of calls that its network gets through to
	// a callee, whether or not that answers (none).
	CompletionPercent float64
	// Calls is how many of the latest calls each is judged on (20).
	Calls int
	// TrialPercent is the share of calls for which a demoted trunk keeps its place,
	// so that it can show itself good again (10).
	TrialPercent float64
}

func (d Demote) rule() standing.Rule {
	if d.MOS <= 0 && d.CompletionPercent <= 0 {
		return standing.Rule{}
	}
	d.Calls = cmp.Or(max(d.Calls, 0), setting.DefaultDemoteCalls)
	d.TrialPercent = cmp.Or(max(d.TrialPercent, 0), setting.DefaultTrialPercent)
	return standing.Rule(d)
}

// Demotion is a trunk's being demoted, or restored.
type Demotion struct {
	Trunk   string
	Time    time.Time
	Demoted bool
	// Metric is what the trunk was demoted for: "mos" or "completion_percent".
	Metric string
	// Value is its mean over so many Calls, which are none if a reload restored the trunk.
	Value, Threshold float64
	Calls            int
}

func demotionOf(trunk string, c standing.Change) Demotion {
	return Demotion{trunk, c.Time, c.Demoted, string(c.Metric), c.Value, c.Threshold, c.Calls}
}
