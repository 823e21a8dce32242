package trunk

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// SenderOf returns the trunk with the most specific source that req can be from, or nil.
// The targets of a trunk that registers count as its sources.
func (tb *Table) SenderOf(req *sipmsg.Message, flow transport.Flow) *Trunk {
	return tb.providerOf(req, flow, tb.listedSender(req, flow))
}

func (tb *Table) listedSender(req *sipmsg.Message, flow transport.Flow) *Trunk {
	if !flow.Protocol.Reliable() {
		return tb.sourceAt(flow.Remote)
	}
	// A connection seldom comes from the port that its peer listens on, but Via names that.
	listening := cmp.Or(req.Via().Port, flow.Protocol.DefaultPort())
	for _, bits := range tb.prefixLengths {
		prefix, _ := flow.Remote.Addr().Prefix(bits)
		if trunks := tb.hosts[prefix]; len(trunks) == 1 {
			return trunks[0]
		}
		if t := cmp.Or(tb.sources[Source{prefix, flow.Remote.Port()}], tb.sources[Source{prefix, listening}], tb.sources[Source{prefix, 0}]); t != nil {
			return t
		}
	}
	return nil
}

// sourceAt returns the trunk with the most specific source that holds addr, or nil.
func (tb *Table) sourceAt(addr netip.AddrPort) *Trunk {
	for _, bits := range tb.prefixLengths {
		prefix, _ := addr.Addr().Prefix(bits) // too long for IPv4, it is zero and matches nothing
		if t := cmp.Or(tb.sources[Source{prefix, addr.Port()}], tb.sources[Source{prefix, 0}]); t != nil {
			return t
		}
	}
	return nil
}

// TargetAt returns a trunk with a target at the far end of flow, or nil.
func (tb *Table) TargetAt(flow transport.Flow) *Trunk {
	return tb.first(func(t *Trunk) bool { return t.isTarget(flow) })
}

// trunkAt returns the trunk that we reach by connecting to addr, or nil.
func (tb *Table) trunkAt(addr netip.AddrPort) *Trunk {
	exact := tb.first(func(t *Trunk) bool { return t.Group.Contains(addr) })
	return cmp.Or(exact, tb.sourceAt(addr), tb.targetOn(addr.Addr()))
}

// targetOn returns a trunk with a target on that host, or nil.
func (tb *Table) targetOn(host netip.Addr) *Trunk {
	return tb.first(func(t *Trunk) bool { return t.Group.ContainsHost(host) })
}

// Owns reports whether what comes in on flow is from t.
func (tb *Table) Owns(t *Trunk, flow transport.Flow) bool {
	onPortsHost := func(s Source) bool { return s.Port != 0 && s.Prefix.Contains(flow.Remote.Addr()) }
	listed := tb.sourceAt(flow.Remote)
	return listed == t || t.isTarget(flow) || flow.Protocol.Reliable() && slices.ContainsFunc(t.Sources, onPortsHost) ||
		t.Account != nil && tb.isProviderAt(t, flow.Remote, listed)
}

// trunkOn returns a trunk with a source or a target on that host, or nil.
func (tb *Table) trunkOn(host netip.Addr) *Trunk {
	for _, bits := range tb.prefixLengths {
		if prefix, _ := host.Prefix(bits); tb.hosts[prefix] != nil {
			return tb.hosts[prefix][0]
		}
	}
	return tb.targetOn(host)
}
