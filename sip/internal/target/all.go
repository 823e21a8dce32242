package target

import "github.com/xrsbc/xrsbc/sip/internal/transport"

// All returns every address by priority and weight, whatever its health.
func (g *Group) All() []transport.Addr {
	g.mu.Lock()
	defer g.mu.Unlock()
	return arrange(nil, g.targets, everything, g.random)
}
