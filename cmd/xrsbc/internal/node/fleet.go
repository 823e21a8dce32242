package node

import (
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/fleet"
	"github.com/xrsbc/xrsbc/store"
)

// openFleet prepares what shows other nodes and their records, if there is Redis.
func (n *Node) openFleet() (err error) {
	cfg := n.cfg.Store.Redis
	if !cfg.Enabled() {
		return nil
	}
	if n.redis, err = store.OpenRedis(cfg); err != nil {
		return err
	}
	n.fleet, err = fleet.Open(cfg, n.log)
	return err
}

func (n *Node) joinFleet() {
	if n.fleet != nil {
		n.fleet.Join(n.describe().Health)
	}
}

func (n *Node) leaveFleet() error {
	if n.fleet == nil {
		return nil
	}
	return n.fleet.Close()
}
