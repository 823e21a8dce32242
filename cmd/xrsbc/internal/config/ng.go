package config

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ng"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/sip"
)

type ngSection struct {
	Listen      serviceAddress `key:"listen"`
	Sources     []source       `key:"sources" reload:"true"`
	MaxCalls    int            `key:"max_calls" min:"1" reload:"true"`
	RingTimeout time.Duration  `key:"ring_timeout" min:"1s" reload:"true"`
	DeleteDelay time.Duration  `key:"delete_delay" min:"1ms" max:"5m" reload:"true"`
}

// buildNG returns the zero value if the control port is off.
func (l *loader) buildNG(f *file, signalling sip.Config) ng.Config {
	w := f.NG
	if !netip.AddrPort(w.Listen).IsValid() {
		return ng.Config{}
	}
	cfg := ng.Config{
		Listen: netip.AddrPort(w.Listen), MaxCalls: w.MaxCalls,
		RingTimeout: w.RingTimeout, DeleteDelay: w.DeleteDelay,
	}
	for i, s := range w.Sources {
		if s.Port != 0 {
			l.fail(item("ng.sources", i), "a proxy sends commands from any port; remove the port")
		}
		cfg.Sources = append(cfg.Sources, s.Prefix)
	}
	for _, t := range signalling.Trunks {
		cfg.Trunks = append(cfg.Trunks, t.Media)
	}
	cfg.Networks, cfg.Defaults = networksOf(signalling.Trunks), defaultTrunks(f, cfg.Trunks)
	if !cfg.Listen.Addr().IsLoopback() && len(cfg.Sources) == 0 {
		l.warn("ng.listen", "only loopback may send commands; list the proxies in ng.sources")
	}
	if !f.Media.Address.IsValid() && cfg.Defaults[0].Address.IsLoopback() {
		l.warn("ng.listen", "media is on loopback, which no other host can reach; set media.address")
	}
	return cfg
}

// networksOf lists the trunks' sources. A proxy does not say which port a peer used, so
// a range that several trunks share belongs only to one that gives no port.
func networksOf(trunks []sip.Trunk) []ng.Network {
	var networks []ng.Network
	for _, t := range trunks {
		for _, s := range t.Sources {
			shares := func(other sip.Trunk) bool {
				return other.Name != t.Name && slices.ContainsFunc(other.Sources, func(o sip.Source) bool { return o.Prefix == s.Prefix })
			}
			if s.Port == 0 || !slices.ContainsFunc(trunks, shares) {
				networks = append(networks, ng.Network{Prefix: s.Prefix, Trunk: t.Name})
			}
		}
	}
	return networks
}

// defaultTrunks returns the trunk named "default", or else one with the default policy on the node's
// media address. For an IP version that this leaves out, it is repeated on another trunk's address.
func defaultTrunks(f *file, named []mediarelay.Trunk) []mediarelay.Trunk {
	rules := sdpxr.DefaultPolicy()
	if name, ok := indexNames(f.Policies)[defaultPolicy]; ok {
		rules = sdpxr.Policy(f.Policies[name])
	}
	fallback := mediarelay.Trunk{Name: defaultPolicy, Policy: rules}
	var trunks []mediarelay.Trunk
	add := func(addr, advertise netip.Addr) {
		if !slices.ContainsFunc(trunks, func(t mediarelay.Trunk) bool { return t.Address.Is4() == addr.Is4() }) {
			fallback.Address, fallback.Advertise = addr, advertise
			trunks = append(trunks, fallback)
		}
	}
	if i := slices.IndexFunc(named, func(t mediarelay.Trunk) bool { return strings.EqualFold(t.Name, defaultPolicy) }); i >= 0 {
		fallback = named[i]
		add(fallback.Address, fallback.Advertise)
	}
	if f.Media.Address.IsValid() || len(named) == 0 {
		add(cmp.Or(f.Media.Address, loopback), f.Media.Advertise)
	}
	for _, t := range named {
		add(t.Address, t.Advertise)
	}
	return trunks
}
