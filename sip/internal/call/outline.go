package call

import "github.com/xrsbc/xrsbc/store/record"

// Outline returns what signalling knows of the record of a call that has been routed.
func (c *Call) Outline() *record.Call {
	from, to := c.Trunks()
	rec := &record.Call{Legs: []record.Leg{{Role: record.Caller, Trunk: from.Name}, {Role: record.Callee, Trunk: to.Name}}}
	if !c.ended.Load() {
		c.describe(rec)
	}
	return rec
}
