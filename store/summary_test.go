package store

import (
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/xrsbc/xrsbc/store/record"
)

// addUp is the plain meaning of Totals, over the legs on a trunk, or all if it is empty.
func addUp(calls []*record.Call, trunk string) (t Totals) {
	var scores []float64
	for _, c := range calls {
		crossed, violations := false, int64(0)
		excused := trunk != "" && c.Verdict != nil && c.Verdict.Cause != record.Loss && c.Verdict.Cause != record.Delay
		for _, leg := range c.Legs {
			if trunk == "" || leg.Trunk == trunk {
				crossed, violations = true, violations+2*int64(len(leg.XR.Violations))
				if c.Verdict != nil && c.Verdict.Leg == leg.Role && !excused {
					t.Bad++
				}
			}
		}
		if !crossed {
			continue
		}
		t.Calls, t.Violations, t.Violating = t.Calls+1, t.Violations+violations, t.Violating+min(violations, 1)
		if c.AnsweredAt != nil {
			t.Answered, t.DurationMS = t.Answered+1, t.DurationMS+*c.DurationMS
		}
		if c.MOSLQ != nil && !excused {
			scores = append(scores, *c.MOSLQ)
			t.Scored, t.mosSum, t.mosMin = int64(len(scores)), t.mosSum+*c.MOSLQ, slices.Min(scores)
		}
	}
	return t
}

func TestSummary(t *testing.T) {
	t.Parallel()
	s, readers := bothReaders(t)
	// One minute is added to twice, and some calls are not yet added at all.
	var calls []*record.Call
	for _, end := range []int{70, 80} {
		calls = append(calls, saveVaried(t, s, len(calls), end)...)
		catchUp(t, s)
	}
	calls = append(calls, saveVaried(t, s, 80, 250)...)
	between := func(from, to time.Time) []*record.Call {
		return slices.DeleteFunc(slices.Clone(calls), func(c *record.Call) bool { return c.EndedAt.Before(from) || !c.EndedAt.Before(to) })
	}
	until := epoch.Add(3 * time.Minute)
	for length, period := range map[time.Duration]time.Duration{2 * time.Minute: time.Minute, day: 10 * time.Minute, 7 * day: time.Hour, 30 * day: day} {
		want := &Summary{Since: until.Add(-length).Truncate(period), Until: until.Truncate(period).Add(period), Period: period}
		within := between(want.Since, want.Until)
		want.Total, want.Trunks = addUp(within, ""), map[string]Totals{"a": addUp(within, "a"), "b": addUp(within, "b"), "C": addUp(within, "C")}
		for at := want.Since; at.Before(want.Until); at = at.Add(period) {
			want.Trend = append(want.Trend, addUp(between(at, at.Add(period)), ""))
		}
		for _, c := range within {
			if c.MOSLQ != nil {
				want.Spread[(int(*c.MOSLQ*10+0.5)-10)/2]++
			}
		}
		for name, r := range readers {
			got, err := r.Summarise(t.Context(), until.Add(-length), until)
			if diff := cmp.Diff(want, got, cmp.AllowUnexported(Totals{}), cmpopts.EquateApprox(1e-9, 0)); err != nil || diff != "" {
				t.Error(name, length, err, diff)
			}
		}
	}
}
