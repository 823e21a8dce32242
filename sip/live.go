package sip

import (
	"iter"

	"github.com/xrsbc/xrsbc/sip/internal/call"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

// Count returns the number of calls that are ringing or answered.
func (s *Server) Count() int { return s.router.Table().Quota.Used() }

// Live yields the record so far of each call that is ringing or answered, newest
// first, with a zero End. Each is made as it is asked for. keep, unless nil,
// chooses the calls by the names of their trunks.
//
// Live, Find and End wait for a call's other work, so no callback of Config may use them.
func (s *Server) Live(keep func(callerTrunk, calleeTrunk string) bool) iter.Seq[*record.Call] {
	return s.snapshots(func(c *call.Call) bool {
		from, to := c.Trunks()
		return keep == nil || keep(from.Name, to.Name)
	}, nil)
}

// Select is Live with a wider choice. keep is given an outline of each call's record, which
// has its parties, numbers, trunks and Call-IDs, and spares the work of measuring the rest.
func (s *Server) Select(keep func(outline *record.Call) bool) iter.Seq[*record.Call] {
	return s.snapshots(func(*call.Call) bool { return true }, keep)
}

// snapshots asks the first choice outside a call's queue, and the second, unless nil, within it.
func (s *Server) snapshots(first func(*call.Call) bool, second func(*record.Call) bool) iter.Seq[*record.Call] {
	return func(yield func(*record.Call) bool) {
		for _, c := range s.calls.All() {
			if _, to := c.Trunks(); to == nil || !first(c) {
				continue
			}
			var rec *record.Call
			c.Run(func() {
				if second == nil || second(c.Outline()) {
					rec = c.Snapshot()
				}
			})
			if rec != nil && !yield(rec) {
				return
			}
		}
	}
}

// Find returns what Live would for the call whose record has that ID, or nil.
func (s *Server) Find(id string) (rec *record.Call) {
	if c := s.calls.WithID(id); c != nil {
		c.Run(func() { rec = c.Snapshot() })
	}
	return rec
}

// End ends the call whose record has that ID, for the reason [record.Operator],
// and reports whether it was in progress. OnRecord has the record when it returns.
func (s *Server) End(id string) (ended bool) {
	if c := s.calls.WithID(id); c != nil {
		c.Run(func() {
			ended = !c.Ended()
			c.Abort(refusal.EndedByOperator)
		})
	}
	return ended
}
