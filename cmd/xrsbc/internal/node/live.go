package node

import (
	"context"
	"iter"
	"slices"

	"github.com/xrsbc/xrsbc/store/record"
)

// service is a way in which calls arrive: SIP or ng.
type service interface {
	Count() int
	Live(keep func(callerTrunk, calleeTrunk string) bool) iter.Seq[*record.Call]
	Select(keep func(outline *record.Call) bool) iter.Seq[*record.Call]
	Find(id string) *record.Call
	End(id string) bool
	Drain(context.Context) error
}

// services returns those that are on. There are none while no engine runs.
func (n *Node) services() (on []service) {
	e := n.running()
	if e.sip != nil {
		on = append(on, e.sip)
	}
	if e.ng != nil {
		on = append(on, e.ng)
	}
	return on
}

// Ready reports whether the node takes new calls.
func (n *Node) Ready() bool { return n.engine.Load() != nil && !n.stopping.Load() }

// Count returns the number of calls that are ringing or answered.
func (n *Node) Count() (calls int) {
	for _, s := range n.services() {
		calls += s.Count()
	}
	return calls
}

// Live yields the record so far of each such call, newest first, with a zero End.
// keep, unless nil, chooses the calls by the names of their trunks.
func (n *Node) Live(keep func(callerTrunk, calleeTrunk string) bool) iter.Seq[*record.Call] {
	return n.merged(func(s service) iter.Seq[*record.Call] { return s.Live(keep) })
}

// Select is Live, choosing by an outline of each record: its parties, numbers, trunks and Call-IDs.
func (n *Node) Select(keep func(outline *record.Call) bool) iter.Seq[*record.Call] {
	return n.merged(func(s service) iter.Seq[*record.Call] { return s.Select(keep) })
}

func (n *Node) merged(callsOf func(service) iter.Seq[*record.Call]) iter.Seq[*record.Call] {
	all := slices.Values([]*record.Call(nil))
	for _, s := range n.services() {
		all = newestFirst(all, callsOf(s))
	}
	return all
}

// newestFirst merges two sequences that are each in that order.
func newestFirst(a, b iter.Seq[*record.Call]) iter.Seq[*record.Call] {
	return func(yield func(*record.Call) bool) {
		next, stop := iter.Pull(a)
		defer stop()
		head, more := next()
		for c := range b {
			for ; more && head.ID > c.ID; head, more = next() {
				if !yield(head) {
					return
				}
			}
			if !yield(c) {
				return
			}
		}
		for more && yield(head) {
			head, more = next()
		}
	}
}

// Find returns the record so far of the call with that ID, or nil if it is not in progress.
func (n *Node) Find(id string) *record.Call {
	for _, s := range n.services() {
		if rec := s.Find(id); rec != nil {
			return rec
		}
	}
	return nil
}

// End ends the call whose record has that ID, and reports whether it was in progress.
func (n *Node) End(id string) bool {
	return slices.ContainsFunc(n.services(), func(s service) bool { return s.End(id) })
}
