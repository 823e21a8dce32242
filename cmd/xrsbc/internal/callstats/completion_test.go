package callstats

import (
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/store/record"
)

func TestCompletionIsCountedForEachTrunkThatWasTried(t *testing.T) {
	stats := New(nil, nil)
	for _, trunk := range []string{"access", "cheap", "core"} {
		stats.AddTrunk(trunk)
	}
	end := func(status int, attempts ...record.Attempt) {
		stats.Observe(&record.Call{
			End: record.End{SIPStatus: &status}, Attempts: append([]record.Attempt{}, attempts...),
			Legs: []record.Leg{{Role: record.Caller, Trunk: "access"}, {Role: record.Callee, Trunk: "core"}},
		})
	}
	cheap, core := record.Attempt{Trunk: "cheap"}, record.Attempt{Trunk: "core"}
	end(486, cheap, cheap, core)                                  // Two targets fail, and then the callee is busy.
	end(503, core)                                                // The network fails.
	end(408, record.Attempt{Trunk: "core", Completed: new(true)}) // It rings, and nobody answers.
	end(488, core)                                                // This may be the caller's fault.
	end(503)                                                      // The SBC is at a limit of its own.

	for series, want := range map[[2]string]float64{
		{"core", "completed"}: 2, {"core", "failed"}: 1, {"cheap", "completed"}: 0, {"cheap", "failed"}: 1, {"access", "failed"}: 0,
	} {
		if got := testutil.ToFloat64(stats.completions.WithLabelValues(series[:]...)); got != want {
			t.Errorf("%s is %v, want %v", series, got, want)
		}
	}
	for _, result := range []string{"completed", "failed"} {
		if got := testutil.ToFloat64(stats.allCompletions.WithLabelValues(result)); got != 2 {
			t.Errorf("%v calls %s, want 2", got, result)
		}
	}
}
