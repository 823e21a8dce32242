package ng

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// A Network is a range of addresses whose peers belong to a trunk.
type Network struct {
	Prefix netip.Prefix
	Trunk  string
}

// choosePeers returns the caller and the callee of a new branch, each with its trunk: the
// one that a direction names, or else that of its network, or else the default. Where
// the answerer is will not be known until it answers.
func (c *Config) choosePeers(cmd *command, offerer mediarelay.Side) (peers [2]peer) {
	address := addressOf(cmd.sdp)
	own := familyOf(address)
	for i, side := range [...]mediarelay.Side{offerer, offerer.Other()} {
		wanted := [...]family{own, cmp.Or(cmd.options.Family, own)}[i]
		p := &peers[side]
		if p.Trunk = c.trunk(cmd.direction[i], wanted); p.Trunk == nil {
			if cmd.direction[i] != "" {
				cmd.skip(unknownDirection, cmd.direction[i])
			}
			p.Trunk, p.Unnamed = c.defaultTrunk(wanted), true
		}
	}
	if p := &peers[offerer]; p.Unnamed {
		if t := cmp.Or(c.trunkAt(cmd.receivedFrom), c.trunkAt(address)); t != nil {
			p.Trunk = withAddressOf(t, own, p.Trunk)
		}
	}
	for side := range peers {
		peers[side].Transport = peers[side].Trunk.Transport
	}
	return peers
}

// trunk returns the trunk of a name, or nil.
func (c *Config) trunk(name string, wanted family) *mediarelay.Trunk {
	if strings.EqualFold(name, c.Defaults[0].Name) {
		return c.defaultTrunk(wanted)
	}
	for i := range c.Trunks {
		if strings.EqualFold(c.Trunks[i].Name, name) {
			return &c.Trunks[i]
		}
	}
	return nil
}

func (c *Config) defaultTrunk(wanted family) *mediarelay.Trunk {
	for i := range c.Defaults {
		if wanted.includes(c.Defaults[i].Address) {
			return &c.Defaults[i]
		}
	}
	return &c.Defaults[0]
}

// trunkAt returns the trunk of the narrowest network that has an address, or nil.
func (c *Config) trunkAt(addr netip.Addr) *mediarelay.Trunk {
	var best Network
	for _, n := range c.Networks {
		if n.Prefix.Contains(addr) && n.Prefix.Bits() > best.Prefix.Bits() {
			best = n
		}
	}
	if best.Trunk == "" {
		return nil
	}
	return c.trunk(best.Trunk, familyOf(addr))
}

// withAddressOf returns t, with the media address of other if its own is not of the wanted family.
func withAddressOf(t *mediarelay.Trunk, wanted family, other *mediarelay.Trunk) *mediarelay.Trunk {
	if wanted.includes(t.Address) {
		return t
	}
	moved := *t
	moved.Address, moved.Advertise = other.Address, other.Advertise
	return &moved
}

// place puts an answerer that no direction named in the trunk of its network. Forks that
// share a branch are placed in turn. Only what the offer has not settled can change.
func (b *branch) place(cmd *command, side mediarelay.Side) {
	p, cfg := &b.Peers[side], b.call.owner.server.config()
	if _, tag := b.call.parties(cmd); !p.Unnamed || len(cfg.Networks) == 0 || b.Negotiated && (side == mediarelay.Caller || tag == b.calleeTag()) {
		return
	}
	found := cfg.trunkAt(cmd.receivedFrom)
	if found == nil {
		found = cmp.Or(cfg.trunkAt(addressOf(cmd.sdp)), cfg.defaultTrunk(anyFamily))
	}
	if found.Name == p.Trunk.Name {
		return
	}
	if p.Transport.Latch == p.Trunk.Latch && p.Transport.NAT == p.Trunk.NAT { // unless a flag has set them
		p.Transport.Latch, p.Transport.NAT = found.Latch, found.NAT
	}
	placed := *p.Trunk
	placed.Name, placed.Policy, placed.Latch, placed.NAT = found.Name, found.Policy, found.Latch, found.NAT
	p.Trunk = &placed
	b.session.Assign(side, found)
}

// uses reports whether the branch has the trunks that an offer would give a new one.
func (b *branch) uses(peers [2]peer) bool {
	for side, p := range b.Peers {
		other := peers[side]
		if p.Trunk.Address != other.Trunk.Address || p.Trunk.Name != other.Trunk.Name && (!p.Unnamed || !other.Unnamed) {
			return false
		}
	}
	return true
}

// addressOf returns the first media address that SDP gives, if any.
func addressOf(sdp string) netip.Addr {
	body, err := sdpxr.Parse([]byte(sdp))
	if err != nil {
		return netip.Addr{} // the session reports it
	}
	for _, m := range body.Media {
		if m.Addr.IsValid() {
			return m.Addr.Addr()
		}
	}
	return netip.Addr{}
}

func familyOf(addr netip.Addr) family {
	switch {
	case addr.Is4():
		return ip4
	case addr.Is6():
		return ip6
	}
	return anyFamily
}
