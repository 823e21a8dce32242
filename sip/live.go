package sip

import (
	"iter"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

// Count returns the number of calls that are ringing or answered.
func (s *Server) Count() int { return int(s.routing().quota.used.Load()) }

// Live yields the record so far of each call that is ringing or answered, newest
// first, with a zero End. Each is made as it is asked for. keep, unless nil,
// chooses the calls by the names of their trunks.
//
// Live, Find and End wait for a call's other work, so no callback of Config may use them.
func (s *Server) Live(keep func(callerTrunk, calleeTrunk string) bool) iter.Seq[*record.Call] {
	return func(yield func(*record.Call) bool) {
		calls := slices.DeleteFunc(s.calls.all(), func(c *call) bool {
			from, to := c.trunks[caller], c.trunks[callee]
			return c.recordID() == "" || to == nil || keep != nil && !keep(from.Name, to.Name)
		})
		slices.SortFunc(calls, func(a, b *call) int { return strings.Compare(b.recordID(), a.recordID()) })
		for _, c := range calls {
			var rec *record.Call
			c.run(func() { rec = c.snapshot() })
			if rec != nil && !yield(rec) {
				return
			}
		}
	}
}

// snapshot returns the call's record so far, or nil if it has ended.
func (c *call) snapshot() *record.Call {
	if c.ended.Load() {
		return nil
	}
	defer c.contain()
	rec := c.media.Snapshot()
	c.describe(rec)
	return rec
}

// Find returns what Live would for the call whose record has that ID, or nil.
func (s *Server) Find(id string) (rec *record.Call) {
	if c := s.calls.withID(id); c != nil {
		c.run(func() { rec = c.snapshot() })
	}
	return rec
}

// End ends the call whose record has that ID, for the reason [record.Operator],
// and reports whether it was in progress. OnRecord has the record when it returns.
func (s *Server) End(id string) (ended bool) {
	if c := s.calls.withID(id); c != nil {
		c.run(func() {
			ended = !c.ended.Load()
			c.abort(refusal.EndedByOperator)
		})
	}
	return ended
}
