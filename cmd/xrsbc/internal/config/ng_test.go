package config

import (
	"net/netip"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ng"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

func TestNGAloneWithTrunksThatOnlyADirectionNames(t *testing.T) {
	cfg := mustParse(t, `
sip: {listen: []}
ng: {listen: 198.51.100.1:2223, sources: [198.51.100.0/24], max_calls: 7, ring_timeout: 8m, delete_delay: 9s}
media: {address: 198.51.100.1}
trunks: {outer: {media: {address: "2001:db8::1"}}}
policies: {default: {request: []}}
`)
	v4, v6, rules := netip.MustParseAddr("198.51.100.1"), netip.MustParseAddr("2001:db8::1"), sdpxr.DefaultPolicy()
	rules.Request = []sdpxr.Token{}
	equal(t, cfg.NG, ng.Config{
		Listen: addrPort("198.51.100.1:2223"), Sources: []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24")},
		MaxCalls: 7, RingTimeout: 8 * time.Minute, DeleteDelay: 9 * time.Second,
		Trunks:   []mediarelay.Trunk{{Name: "outer", Address: v6, Policy: rules}},
		Defaults: []mediarelay.Trunk{{Name: "default", Address: v4, Policy: rules}, {Name: "default", Address: v6, Policy: rules}},
	})
	equal(t, cfg.Media.Addresses, []netip.Addr{v6, v4})
	equal(t, cfg.Warnings, nil)
}

func TestNGLegsWithoutADirection(t *testing.T) {
	cfg := mustParse(t, `
sip: {listen: []}
ng: {listen: 127.0.0.1:2223}
media: {address: 198.51.100.1}
trunks:
  east: {sources: [203.0.113.0/24, "198.51.100.7:5060", "198.51.100.8:5060"]}
  west: {sources: ["198.51.100.7:5070"], media: {address: "2001:db8::1"}}
  default: {media: {latch: nat, address: 198.51.100.2}}
`)
	equal(t, cfg.Warnings, nil)
	equal(t, cfg.NG.Networks, []ng.Network{
		{Prefix: netip.MustParsePrefix("203.0.113.0/24"), Trunk: "east"}, {Prefix: netip.MustParsePrefix("198.51.100.8/32"), Trunk: "east"},
	})
	v4 := cfg.NG.Trunks[2]
	v6 := v4
	v6.Address = netip.MustParseAddr("2001:db8::1")
	equal(t, v4.Latch, mediarelay.LatchNAT)
	equal(t, cfg.NG.Defaults, []mediarelay.Trunk{v4, v6})
}
