package node

import "github.com/xrsbc/xrsbc/store/record"

// Import stores the record of a call that this node did not carry, and counts it in no metric.
func (n *Node) Import(c *record.Call) { n.store.Save(c) }
