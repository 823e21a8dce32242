package node

import (
	"iter"

	"github.com/xrsbc/xrsbc/store/record"
)

// Ready reports whether the node takes new calls.
func (n *Node) Ready() bool { return n.ready.Load() }

// Count returns the number of calls that are ringing or answered.
func (n *Node) Count() int {
	if !n.started.Load() || n.sip == nil {
		return 0
	}
	return n.sip.Count()
}

// Live yields the record so far of each such call.
func (n *Node) Live(keep func(callerTrunk, calleeTrunk string) bool) iter.Seq[*record.Call] {
	if !n.started.Load() || n.sip == nil {
		return func(func(*record.Call) bool) {}
	}
	return n.sip.Live(keep)
}

// End ends the call whose record has that ID, and reports whether it was in progress.
func (n *Node) End(id string) bool { return n.started.Load() && n.sip != nil && n.sip.End(id) }
