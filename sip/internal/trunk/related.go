package trunk

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Some requests have to do with an earlier one, and so cannot go to just any target.

// Through returns the part of d, or of its backups, that goes to the trunk of that name.
func (d Destination) Through(name string) (Destination, bool) {
	for _, one := range d.InOrder() {
		if one.Trunk != nil && one.Trunk.Name == name {
			one.Backups = nil
			return one, true
		}
	}
	return Destination{}, false
}

// Prefer returns d with a target of one of its trunks first. It ignores any other hop.
func (d Destination) Prefer(name string, h Hop) Destination {
	first, ok := d.Through(name)
	if !ok || !first.Trunk.Group.Contains(h.Flow.Remote) {
		return d
	}
	first.Hops = append([]Hop{h}, slices.DeleteFunc(first.Hops, func(other Hop) bool { return other.Flow == h.Flow })...)
	for _, other := range d.InOrder() {
		if other.Trunk != first.Trunk {
			other.Backups = nil
			first.Backups = append(first.Backups, other)
		}
	}
	return first
}

// HopOver returns the hop to the far end of a flow, which may or may not be one of t's targets.
func (t *Trunk) HopOver(flow transport.Flow) Hop {
	for _, to := range t.Group.Order() {
		if to.Protocol == flow.Protocol && to.AddrPort == flow.Remote {
			return Hop{flow, to}
		}
	}
	return Hop{Flow: flow}
}

// HasHost reports whether the trunk's settings name the host of uri. A range of
// sources does not count, as it may span other networks too.
func (t *Trunk) HasHost(uri sipmsg.URI) bool {
	addr, isAddress := uri.AddrPort()
	if !isAddress {
		isNamed := func(to target.Target) bool { return strings.EqualFold(to.Host, uri.Host) }
		return uri.Host != "" && strings.EqualFold(t.Shape.Domain, uri.Host) || slices.ContainsFunc(t.Targets, isNamed)
	}
	alone := netip.PrefixFrom(addr.Addr(), addr.Addr().BitLen())
	return t.Group.ContainsHost(addr.Addr()) || slices.ContainsFunc(t.Sources, func(s Source) bool { return s.Prefix == alone })
}

// Redirect returns the hop for a Contact in a 3xx, if that lies within t. called is
// the URI that got the 3xx over from.
func (tb *Table) Redirect(t *Trunk, from Hop, called, contact sipmsg.URI, via *transport.Layer) (Hop, bool) {
	if contact.Host == "" || contact.Scheme == "sips" && from.Flow.Protocol != transport.TLS {
		return Hop{}, false
	}
	addr, isAddress := contact.AddrPort()
	if !isAddress && strings.EqualFold(contact.Host, called.Host) && contact.Port == called.Port {
		return from, true
	}
	for _, h := range t.hops(via) {
		isNamed := strings.EqualFold(contact.Host, h.Target.Name) && (contact.Port == 0 || contact.Port == h.Flow.Remote.Port())
		if isNamed || h.Flow.Remote == addr {
			return h, true
		}
	}
	// The rest is as for a Contact within a call, so a peer cannot aim the SBC at a third party.
	if !isAddress || t.ForceRport || via.IsLocal(addr) || !t.MayBeAt(addr.Addr(), from.Flow) {
		return Hop{}, false
	}
	to := transport.Addr{Protocol: from.Flow.Protocol, AddrPort: addr, Name: from.Flow.Name}
	if name, given := contact.Params.Get("transport"); given && to.Protocol != transport.TLS {
		_ = to.Protocol.UnmarshalText([]byte(name)) // One that we lack leaves the trunk's own.
	}
	flow, err := t.Flow(via, to)
	owner := tb.first(func(other *Trunk) bool { return other.Group.Contains(addr) })
	return Hop{Flow: flow}, err == nil && (owner == nil || owner == t)
}
