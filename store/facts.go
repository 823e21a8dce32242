package store

import (
	"slices"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

// facts are the parts of a record that are searched and summed: a row of the calls table.
type facts struct {
	call *record.Call // nil if the facts were read from the table, for summing

	endedMS        int64
	durationMS     *int64 // nil if not answered
	mos            *float64
	cause          record.Cause // empty with no verdict
	blamed         record.Role  // the leg that the verdict names
	caller, callee legFacts
	otherNumbers   []string // those that are not the number of a leg
}

type legFacts struct {
	number, callID, trunk string
	violations            int64
}

func factsOf(c *record.Call) *facts {
	f := &facts{call: c, endedMS: c.EndedAt.UnixMilli(), durationMS: c.DurationMS, mos: c.MOSLQ}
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
	for _, number := range [...]*string{c.Dialled, c.Routed, c.Asserted} {
		if number != nil && !slices.Contains(f.numbers(), bareNumber(*number)) {
			f.otherNumbers = append(f.otherNumbers, bareNumber(*number))
		}
	}
	return f
}

// numbers returns all that a call is found by.
func (f *facts) numbers() []string {
	return append([]string{f.caller.number, f.callee.number}, f.otherNumbers...)
}
