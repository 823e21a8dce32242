package ng

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// Count returns the number of calls that have no record yet.
func (s *Server) Count() int { return int(s.calls.Load()) }

// Live yields the record so far of each such call, newest first, with a zero End.
// keep, unless nil, chooses the calls by the names of their trunks.
//
// Live, Find and End wait for a call's other work, so no callback of Config may use them.
func (s *Server) Live(keep func(callerTrunk, calleeTrunk string) bool) iter.Seq[*record.Call] {
	return s.snapshots(func(_ *call, b *branch) bool {
		return keep == nil || keep(b.Peers[mediarelay.Caller].Trunk.Name, b.Peers[mediarelay.Callee].Trunk.Name)
	})
}

// Select is Live, choosing by an outline of each record: its parties, trunks and Call-ID.
func (s *Server) Select(keep func(outline *record.Call) bool) iter.Seq[*record.Call] {
	return s.snapshots(func(c *call, b *branch) bool {
		outline := &record.Call{Legs: []record.Leg{
			{Role: record.Caller, Trunk: b.Peers[mediarelay.Caller].Trunk.Name},
			{Role: record.Callee, Trunk: b.Peers[mediarelay.Callee].Trunk.Name},
		}}
		c.describe(outline, b)
		return keep(outline)
	})
}

func (s *Server) snapshots(keep func(*call, *branch) bool) iter.Seq[*record.Call] {
	return func(yield func(*record.Call) bool) {
		s.mu.Lock()
		calls := slices.Collect(maps.Values(s.byID))
		s.mu.Unlock()
		slices.SortFunc(calls, func(a, b *call) int { return strings.Compare(b.id, a.id) })
		for _, c := range calls {
			var rec *record.Call
			c.owner.run(func() { rec = c.snapshot(keep) })
			if rec != nil && !yield(rec) {
				return
			}
		}
	}
}

// snapshot describes the chosen branch that is most likely to win, or returns nil.
func (c *call) snapshot(keep func(*call, *branch) bool) (best *record.Call) {
	for _, b := range c.branches {
		if keep != nil && !keep(c, b) {
			continue
		}
		rec := b.session.Snapshot()
		c.describe(rec, b)
		if best == nil || compareBranches(rec, best) >= 0 {
			best = rec
		}
	}
	if best != nil {
		best.End = record.End{}
	}
	return best
}

// End stops the media of the call whose record has that ID, and reports whether
// it was in progress. The protocol has no way to tell the proxy.
func (s *Server) End(id string) (ended bool) {
	s.withCall(id, func(c *call) {
		ended = true
		c.end(record.Operator)
	})
	return ended
}

// Find returns the record so far of the call with that ID, or nil if it is not in progress.
func (s *Server) Find(id string) (rec *record.Call) {
	s.withCall(id, func(c *call) { rec = c.snapshot(nil) })
	return rec
}

// withCall has a call's owner do some work on it, if it is in progress, and waits for that.
func (s *Server) withCall(id string, work func(*call)) {
	s.mu.Lock()
	c := s.byID[id]
	s.mu.Unlock()
	if c == nil {
		return
	}
	c.owner.run(func() {
		if len(c.branches) > 0 {
			work(c)
		}
	})
}
