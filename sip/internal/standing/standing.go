// Package standing judges a trunk by the calls that it was lately sent, and says
// whether it is demoted to the end of each route.
package standing

import (
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/store/record"
)

// Rule is as sip.Demote describes, with its defaults filled in.
type Rule struct {
	MOS, CompletionPercent float64
	Calls                  int
	TrialPercent           float64
}

func (r Rule) least(m Metric) float64 {
	if m == MOS {
		return r.MOS
	}
	return r.CompletionPercent
}

// Metric is what a trunk is judged by. Its value is its configuration key.
type Metric string

// The metrics.
const (
	MOS        Metric = "mos"
	Completion Metric = "completion_percent"
)

// Metrics lists them all.
var Metrics = [...]Metric{MOS, Completion}

// Change is a demotion or a return.
type Change struct {
	Time    time.Time
	Demoted bool
	// Metric is the one that caused the demotion. Value is its mean over so many Calls,
	// which are none if the trunk returns because its rule has changed.
	Metric           Metric
	Value, Threshold float64
	Calls            int
}

// Standing is one trunk's. It is safe for concurrent use.
type Standing struct {
	onChange func(Change)

	mu   sync.Mutex
	rule Rule
	// last is the latest change. Only calls that began after it are judged.
	last      Change
	samples   map[Metric][]float64 // the latest, at most rule.Calls of each
	demotions map[Metric]int
	// credit adds up the trial share, in percent: for lists that the trunk would
	// lead, and apart from those for the rest, where a place seldom means a call.
	credit map[bool]float64
}

// New returns a standing with no rule. onChange is called in order, and must not use it.
func New(onChange func(Change)) *Standing {
	return &Standing{onChange: onChange, samples: map[Metric][]float64{}, demotions: map[Metric]int{}, credit: map[bool]float64{}}
}

// SetRule puts a rule in force. Under a new one the trunk starts afresh.
func (s *Standing) SetRule(rule Rule) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if rule == s.rule {
		return
	}
	s.rule = rule
	clear(s.samples)
	if m := s.last.Metric; s.last.Demoted {
		s.change(Change{Metric: m, Threshold: rule.least(m)})
	}
}

// NoteCompletion takes whether the trunk's network got a call through to its callee.
func (s *Standing) NoteCompletion(began time.Time, completed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if completed {
		s.note(Completion, began, 100)
	} else {
		s.note(Completion, began, 0)
	}
}

// NoteAudio takes the record of a call that the trunk answered.
func (s *Standing) NoteAudio(call *record.Call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.rule.MOS == 0 {
		return
	}
	if mos, ok := calleeScore(call, s.rule.MOS); ok {
		s.note(MOS, call.StartedAt, mos)
	}
}

func (s *Standing) note(m Metric, began time.Time, value float64) {
	if s.rule.least(m) == 0 || began.Before(s.last.Time) {
		return
	}
	if len(s.samples[m]) == s.rule.Calls {
		s.samples[m] = s.samples[m][1:]
	}
	s.samples[m] = append(s.samples[m], value)

	for _, m := range Metrics {
		if c, enough := s.judge(m); enough && c.Demoted {
			if !s.last.Demoted {
				s.demotions[m]++
				s.change(c)
			}
			return
		}
	}
	if c, enough := s.judge(s.last.Metric); enough && s.last.Demoted {
		s.change(c)
	}
}

// judge returns the change that a metric calls for, if it has enough calls.
func (s *Standing) judge(m Metric) (_ Change, enough bool) {
	samples := s.samples[m]
	if len(samples) < s.rule.Calls {
		return Change{}, false
	}
	var sum float64
	for _, value := range samples {
		sum += value
	}
	mean, least := inrecord.Round(sum/float64(len(samples)), 2), s.rule.least(m)
	return Change{Demoted: mean < least, Metric: m, Value: mean, Threshold: least, Calls: len(samples)}, true
}

func (s *Standing) change(c Change) {
	c.Time = time.Now().UTC().Truncate(time.Millisecond) // as a record's times are
	s.last = c
	clear(s.samples)
	clear(s.credit)
	s.onChange(c)
}

// KeepsPlace reports whether the trunk has its own place in a route for one call, as
// a demoted one does for its trial share. leads says that the place is the first.
func (s *Standing) KeepsPlace(leads bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.last.Demoted {
		return true
	}
	if s.credit[leads] += s.rule.TrialPercent; s.credit[leads] < 100 {
		return false
	}
	s.credit[leads] -= 100
	return true
}

// Last returns the latest change, which is zero if there has been none.
func (s *Standing) Last() Change {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last
}

// Demotions returns how often a metric has demoted the trunk.
func (s *Standing) Demotions(m Metric) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.demotions[m]
}
