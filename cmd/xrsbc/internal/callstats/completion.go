package callstats

import (
	"slices"

	"github.com/xrsbc/xrsbc/internal/completion"
	"github.com/xrsbc/xrsbc/store/record"
)

func result(completed bool) string {
	if completed {
		return "completed"
	}
	return "failed"
}

// observeCompletion counts a call once as a whole, and once for each trunk that it was sent to.
func (s *Stats) observeCompletion(call *record.Call) {
	if completed, known := completion.OfCall(call); known {
		s.allCompletions.WithLabelValues(result(completed)).Inc()
	}
	var counted []string
	for _, leg := range call.Legs {
		if leg.Role != record.Callee {
			continue
		}
		counted = append(counted, leg.Trunk)
		if completed, known := completion.OfCallee(call); known {
			s.completions.WithLabelValues(s.label(leg.Trunk), result(completed)).Inc()
		}
	}
	for _, a := range slices.Backward(call.Attempts) {
		if !slices.Contains(counted, a.Trunk) {
			counted = append(counted, a.Trunk)
			s.completions.WithLabelValues(s.label(a.Trunk), result(completion.OfFailover(&a))).Inc()
		}
	}
}
