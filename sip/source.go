package sip

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// senderOf returns the trunk with the most specific source that req can be from, or nil.
func (r *routing) senderOf(req *message.Message, flow transport.Flow) *trunk {
	if !flow.Protocol.Reliable() {
		return r.sourceAt(flow.Remote)
	}
	// A connection seldom comes from the port that its peer listens on, but Via names that.
	listening := cmp.Or(req.Via().Port, flow.Protocol.DefaultPort())
	for _, bits := range r.prefixLengths {
		prefix, _ := flow.Remote.Addr().Prefix(bits)
		if trunks := r.hosts[prefix]; len(trunks) == 1 {
			return trunks[0]
		}
		if t := cmp.Or(r.sources[Source{prefix, flow.Remote.Port()}], r.sources[Source{prefix, listening}], r.sources[Source{prefix, 0}]); t != nil {
			return t
		}
	}
	return nil
}

// sourceAt returns the trunk with the most specific source that holds addr, or nil.
func (r *routing) sourceAt(addr netip.AddrPort) *trunk {
	for _, bits := range r.prefixLengths {
		prefix, _ := addr.Addr().Prefix(bits) // too long for IPv4, it is zero and matches nothing
		if t := cmp.Or(r.sources[Source{prefix, addr.Port()}], r.sources[Source{prefix, 0}]); t != nil {
			return t
		}
	}
	return nil
}

// targetAt returns a trunk with a target at the far end of flow, or nil.
func (r *routing) targetAt(flow transport.Flow) *trunk {
	return r.first(func(t *trunk) bool { return t.isTarget(flow) })
}

// trunkAt returns the trunk that we reach by connecting to addr, or nil.
func (r *routing) trunkAt(addr netip.AddrPort) *trunk {
	exact := r.first(func(t *trunk) bool { return t.targets.Contains(addr) })
	return cmp.Or(exact, r.sourceAt(addr), r.targetOn(addr.Addr()))
}

// targetOn returns a trunk with a target on that host, or nil.
func (r *routing) targetOn(host netip.Addr) *trunk {
	return r.first(func(t *trunk) bool { return t.targets.ContainsHost(host) })
}

// owns reports whether what comes in on flow is from t.
func (r *routing) owns(t *trunk, flow transport.Flow) bool {
	onPortsHost := func(s Source) bool { return s.Port != 0 && s.Prefix.Contains(flow.Remote.Addr()) }
	return r.sourceAt(flow.Remote) == t || t.isTarget(flow) || flow.Protocol.Reliable() && slices.ContainsFunc(t.Sources, onPortsHost)
}

// hasHost reports whether any trunk has a source or a target on that host.
func (r *routing) hasHost(host netip.Addr) bool {
	for _, bits := range r.prefixLengths {
		if prefix, _ := host.Prefix(bits); r.hosts[prefix] != nil {
			return true
		}
	}
	return r.targetOn(host) != nil
}
