package config

import (
	"net/netip"
	"regexp"
	"slices"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ha"
)

type haSection struct {
	Group  string `key:"group"`
	Secret secret `key:"secret"`
}

// groupName keeps to what is safe within a Redis key's hash tag.
var groupName = regexp.MustCompile(`^[\w.-]{1,64}$`)

// buildHA needs the rest of cfg, whose addresses are the ones that float.
func (l *loader) buildHA(w haSection, cfg *Config) ha.Config {
	if w.Group == "" {
		if l.given("ha") && !l.faulty["ha.group"] {
			l.fail("ha", "name the pair of nodes with ha.group, or remove this section")
		}
		return ha.Config{}
	}
	if !groupName.MatchString(w.Group) {
		l.fail("ha.group", "write up to 64 letters, digits, dots, hyphens and underscores")
	}
	if len(w.Secret) < minTokenLength && !l.faulty["ha.secret"] {
		l.fail("ha.secret", "write at least %d random characters, such as `openssl rand -hex 16` prints, and the same on both nodes", minTokenLength)
	}
	if !cfg.Store.Redis.Enabled() {
		l.fail("ha.group", "calls are copied to the other node through Redis; set redis.url")
	}
	floating := floatingAddresses(cfg)
	if len(floating) == 0 {
		l.warn("ha.group", "no address in sip.listen, ng.listen or media.address can move between hosts, so this node is always active; use the floating addresses there")
	}
	if slices.Contains(floating, cfg.HTTP.Addr.Addr()) {
		l.fail("http.listen", "a standby lacks this address, and must answer health checks; use 127.0.0.1 or 0.0.0.0")
	}
	return ha.Config{Group: w.Group, Secret: string(w.Secret), Node: cfg.Media.Node, Addresses: floating, Redis: cfg.Store.Redis}
}

// floatingAddresses returns those that calls need, but for the ones that every host has.
func floatingAddresses(cfg *Config) []netip.Addr {
	all := append([]netip.Addr{cfg.NG.Listen.Addr()}, cfg.Media.Addresses...)
	for _, listener := range cfg.SIP.Listen {
		all = append(all, listener.Addr.Addr())
	}
	all = slices.DeleteFunc(all, func(a netip.Addr) bool { return !a.IsValid() || a.IsLoopback() || a.IsUnspecified() })
	slices.SortFunc(all, netip.Addr.Compare)
	return slices.Compact(all)
}
