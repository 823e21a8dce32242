package store

import (
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

// facts are the parts of a record that are searched and summed: a row of the calls table.
type facts struct {
	endedMS        int64
	durationMS     *int64 // nil if not answered
	reason         record.Reason
	mos            *float64
	cause          record.Cause // empty with no verdict
	blamed         record.Role  // the leg that the verdict names
	caller, callee legFacts
}

type legFacts struct {
	number, callID, trunk string
	violations            int64
}

// factColumns are in the order of facts.values.
const factColumns = `ended_ms, duration_ms, end_reason, mos_lq, verdict_cause, verdict_leg,
	caller_number, caller_call_id, caller_trunk, caller_violations,
	callee_number, callee_call_id, callee_trunk, callee_violations`

func (f *facts) values() []any {
	return []any{
		f.endedMS, f.durationMS, string(f.reason), f.mos, string(f.cause), string(f.blamed),
		f.caller.number, f.caller.callID, f.caller.trunk, f.caller.violations,
		f.callee.number, f.callee.callID, f.callee.trunk, f.callee.violations,
	}
}

func factsOf(c *record.Call) *facts {
	f := &facts{endedMS: c.EndedAt.UnixMilli(), durationMS: c.DurationMS, reason: c.End.Reason, mos: c.MOSLQ}
	if c.Verdict != nil {
		f.cause, f.blamed = c.Verdict.Cause, c.Verdict.Leg
	}
	for _, leg := range c.Legs {
		l := &f.callee
		if leg.Role == record.Caller {
			l = &f.caller
		}
		l.callID, l.trunk = leg.CallID, leg.Trunk
		for _, v := range leg.XR.Violations {
			l.violations += int64(v.Count)
		}
	}
	f.caller.callID = c.CallID
	f.caller.number, f.callee.number = bareNumber(sipmsg.User(c.From)), bareNumber(sipmsg.User(c.To))
	return f
}

// bareNumber drops the + that one carrier writes and the next does not.
func bareNumber(number string) string { return strings.TrimPrefix(number, "+") }
