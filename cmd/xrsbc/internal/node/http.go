package node

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/web"
)

// describe gives the parts of the node to HTTP and to the heartbeat.
func (n *Node) describe() *web.Config {
	cfg := n.inForce()
	return &web.Config{
		Addr: cfg.HTTP.Addr, Access: cfg.HTTP.Access, Node: cfg.Media.Node, Calls: n, Trunks: n.Trunks, Pair: n.pairStatus,
		Local: n.store.Reader(), Store: n.store.Status, Redis: n.redis, Source: cfg.HTTP.Source, Backlog: n.store.Backlog,
		Traces:  web.Traces{Keep: cfg.Integrations.Traces, Find: n.findTrace},
		Metrics: n.metrics, Logger: n.log, Forwarding: n.forwarding,
		Fleet: n.fleet, Thresholds: func() map[string]threshold.Limits { return n.inForce().Integrations.Thresholds },
	}
}

func (n *Node) inForce() *config.Config {
	n.control.Lock()
	defer n.control.Unlock()
	return n.cfg
}

func (n *Node) startHTTP(cfg *config.Config) error {
	if !cfg.HTTP.Addr.IsValid() {
		return nil
	}
	server, err := web.Listen(*n.describe())
	switch {
	case err == nil:
		n.web = server
		n.log.Info("listening", "service", "http", "address", server.URL())
	case cfg.HTTP.Chosen:
		return fmt.Errorf("HTTP: %w; choose another address with http.listen or --http", err)
	default:
		n.log.Warn("the web page, health checks and metrics are off; choose an address with http.listen or --http", "error", err)
	}
	return nil
}

// HTTPAddr returns the bound address, which is invalid if HTTP is off.
func (n *Node) HTTPAddr() netip.AddrPort {
	if n.web == nil {
		return netip.AddrPort{}
	}
	return n.web.Addr()
}

func (n *Node) reloadHTTP(cfg *config.Config) {
	if n.web == nil {
		return
	}
	if err := n.web.SetAccess(cfg.HTTP.Access); err != nil {
		n.log.Warn("HTTP keeps its old token and certificate", "error", err)
	}
}

func (n *Node) stopHTTP() (err error) {
	if n.web != nil {
		err = n.web.Close()
	}
	if n.redis != nil {
		err = errors.Join(err, n.redis.Close())
	}
	return err
}
