package sip

import (
	"iter"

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
	return func(yield func(*record.Call) bool) {
		for _, c := range s.calls.All() {
			if from, to := c.Trunks(); to == nil || keep != nil && !keep(from.Name, to.Name) {
				continue
			}
			var rec *record.Call
			c.Run(func() { rec = c.Snapshot() })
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
