package node

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/web"
	"github.com/xrsbc/xrsbc/store"
)

// webServer is the HTTP server, with the connections to Redis that only it uses.
type webServer struct {
	*web.Server
	redis *store.Reader // nil without Redis
}

func (n *Node) startHTTP(cfg *config.Config) (err error) {
	if !cfg.HTTP.Addr.IsValid() {
		return nil
	}
	w := new(webServer)
	if cfg.Store.Redis.Enabled() {
		if w.redis, err = store.OpenRedis(cfg.Store.Redis); err != nil {
			return err
		}
	}
	w.Server, err = web.Listen(web.Config{
		Addr: cfg.HTTP.Addr, Access: cfg.HTTP.Access, Node: cfg.Media.Node, Calls: n,
		Local: store.OpenLocal(cfg.Store.Dir), Redis: w.redis, Source: cfg.HTTP.Source, Backlog: n.store.Backlog,
		Metrics: n.metrics, Logger: n.log,
	})
	switch {
	case err == nil:
		n.web = w
		n.log.Info("listening", "service", "http", "address", w.URL())
		return nil
	case cfg.HTTP.Chosen:
		return errors.Join(fmt.Errorf("HTTP: %w; choose another address with http.listen or --http", err), w.closeRedis())
	default:
		n.log.Warn("the web page, health checks and metrics are off; choose an address with http.listen or --http", "error", err)
		return w.closeRedis()
	}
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

func (n *Node) stopHTTP() error {
	if n.web == nil {
		return nil
	}
	return errors.Join(n.web.Close(), n.web.closeRedis())
}

func (w *webServer) closeRedis() error {
	if w.redis == nil {
		return nil
	}
	return w.redis.Close()
}
