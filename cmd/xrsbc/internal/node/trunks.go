package node

import (
	"time"

	"github.com/xrsbc/xrsbc/sip"
)

// Trunks returns the state of each trunk, or none while SIP is off.
func (n *Node) Trunks() []sip.TrunkStatus {
	if server := n.running().sip; server != nil {
		return server.Trunks()
	}
	return nil
}

// demotionEvent is the JSON that docs/redis-format.md describes.
type demotionEvent struct {
	Type      string    `json:"type"`
	State     string    `json:"state"`
	Time      time.Time `json:"time"`
	Node      string    `json:"node"`
	Trunk     string    `json:"trunk"`
	Metric    string    `json:"metric"`
	Value     *float64  `json:"value"`
	Threshold float64   `json:"threshold"`
	Calls     int       `json:"calls"`
}

// demotionPublisher returns what makes an event of each change. SIP has logged it already.
func (n *Node) demotionPublisher() func(sip.Demotion) {
	node := n.cfg.Media.Node
	return func(d sip.Demotion) {
		e := demotionEvent{
			Type: "demotion", State: "restored", Time: d.Time, Node: node,
			Trunk: d.Trunk, Metric: d.Metric, Threshold: d.Threshold, Calls: d.Calls,
		}
		if d.Demoted {
			e.State = "demoted"
		}
		if d.Calls > 0 {
			e.Value = &d.Value
		}
		n.store.Event("", e) // with no Call-ID they all share a shard, and so stay in order
	}
}
