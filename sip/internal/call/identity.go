package call

import (
	"sync/atomic"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// identity is who a call is between. Any goroutine may read it once the call is in the table.
type identity struct {
	routing *trunk.Table
	// The callee's trunk is nil if there is no route. It changes until the call is
	// answered, so other goroutines than the queue's read it from routed.
	trunks [2]*trunk.Trunk
	routed atomic.Pointer[trunk.Trunk]
	keys   [2]legKey
	origin origin
	// mark is in the To tags of a B2BUA and the Record-Route of a proxy. It tells
	// apart the calls of a spiral.
	mark string
	// restored is set for a call whose dialog began in another process.
	restored bool
	// id is the record's. It is set later than the rest, when the table first lists the call by it.
	id string
	// published describes the legs of the early dialogs, and then of the answered one.
	published atomic.Pointer[[][2]legView]
}

// CallID returns the Call-ID that one side knows.
func (c *identity) CallID(of mediarelay.Side) string { return c.keys[of].callID }

// Trunks returns the caller's trunk, and the callee's or nil.
func (c *identity) Trunks() (from, to *trunk.Trunk) { return c.trunkOf(caller), c.trunkOf(callee) }

func (c *identity) trunkOf(s side) *trunk.Trunk {
	if s == caller {
		return c.trunks[caller]
	}
	return c.routed.Load()
}

func (c *identity) setCallee(t *trunk.Trunk) {
	c.trunks[callee] = t
	c.routed.Store(t)
}

// origin is the same for two INVITEs of one caller only if they are copies.
type origin struct {
	trunk string
	uri   string
	cseq  uint32
}

// trusts reports whether requests for one side of the call may come in on flow.
// Any port of that side's hosts will do, since the sender must know the tags too.
func (c *identity) trusts(sender side, flow transport.Flow) bool {
	host := flow.Remote.Addr()
	if views := c.views(); len(views) == 1 && views[0][sender].flow.Remote.Addr() == host {
		return true
	}
	t := c.trunkOf(sender)
	return t != nil && (c.routing.Owns(t, flow) || t.Group.ContainsHost(host))
}
