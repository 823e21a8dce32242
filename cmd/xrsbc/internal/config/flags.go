package config

import (
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/sip"
)

// Flags are command-line values that replace the file's. Empty ones change nothing.
type Flags struct {
	// NextHop replaces the targets of the one trunk that has any, and Allow the
	// sources of the one that has any. With no trunks, NextHop makes a pair.
	NextHop string
	Allow   []string

	Listen       []string
	MediaAddress string
	DataDir      string
	Redis        string
	// HTTP is a pointer because an empty address turns HTTP off.
	HTTP *string
}

// The trunks that --next-hop makes.
const (
	accessTrunk = "access"
	coreTrunk   = "core"
)

func (l *loader) applyFlags(f *file, flags Flags) {
	if flags.DataDir != "" {
		l.replace("data_dir", "--data-dir", flags.DataDir)
		f.DataDir = flags.DataDir
	}
	if flags.Redis != "" {
		l.replace("redis.url", "--redis", "")
		// One server takes the place of whatever the file names.
		f.Redis.URL, f.Redis.Sentinel, f.Redis.Cluster.Addresses = flags.Redis, sentinelSection{}, nil
	}
	if flags.MediaAddress != "" {
		l.set("media.address", "--media-address", flags.MediaAddress, &f.Media.Address)
	}
	if flags.HTTP != nil {
		l.set("http.listen", "--http", *flags.HTTP, &f.HTTP.Listen)
	}
	if len(flags.Listen) > 0 {
		l.replace("sip.listen", "--listen", "")
		f.SIP.Listen = make([]listener, len(flags.Listen))
		for i, text := range flags.Listen {
			l.set(item("sip.listen", i), "--listen", text, &f.SIP.Listen[i].Address)
		}
	}
	if flags.NextHop != "" {
		l.applyNextHop(f, flags.NextHop)
	}
	if len(flags.Allow) > 0 {
		l.applyAllow(f, flags.Allow)
	}
}

// replace forgets what the file said of a key, right or wrong, in favour of a flag.
func (l *loader) replace(key, flag, text string) {
	within := func(k string) bool { return k == key || strings.HasPrefix(k, key+".") || strings.HasPrefix(k, key+"[") }
	l.problems = slices.DeleteFunc(l.problems, func(p Problem) bool { return within(p.Key) })
	maps.DeleteFunc(l.faulty, func(k string, _ bool) bool { return within(k) })
	maps.DeleteFunc(l.origins, func(k string, _ origin) bool { return within(k) })
	l.origins[key] = origin{source: flag, written: text, flag: true}
}

func (l *loader) set(key, flag, text string, pointer any) {
	l.replace(key, flag, text)
	if err := parseScalar(text, pointer); err != nil {
		l.fail(key, "%v", err)
	}
}

func (l *loader) applyNextHop(f *file, text string) {
	name := coreTrunk
	if len(f.Trunks) == 0 {
		local := []source{{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")}}
		var core trunk
		core.setDefaults()
		access := core
		access.Sources = local
		f.Trunks = map[string]trunk{accessTrunk: access, coreTrunk: core}
		f.Routes = append(f.Routes, route{From: accessTrunk, To: []string{coreTrunk}})
	} else if name = l.soleTrunk(f, "--next-hop", "targets", func(t trunk) int { return len(t.Targets) }); name == "" {
		return
	}
	t, key := f.Trunks[name], child("trunks", name)+".targets"
	t.Targets = []target{{Weight: 1}}
	l.replace(key, "--next-hop", "")
	l.set(item(key, 0), "--next-hop", text, &t.Targets[0].Address)
	f.Trunks[name] = t

	// The flag must be enough by itself, so the default listener is joined by one that can reach the hop.
	hop, own := t.Targets[0].Address, loopback
	if addr, err := netip.ParseAddr(hop.host); err == nil && addr.Is6() {
		own = netip.IPv6Loopback()
	}
	needed := listener{Address: listenAddress{hop.transport, netip.AddrPortFrom(own, usualPort(hop.transport))}}
	if !l.given("sip.listen") && hop.transport != sip.TLS && !slices.Contains(f.SIP.Listen, needed) {
		f.SIP.Listen = append(f.SIP.Listen, needed)
	}
}

func (l *loader) applyAllow(f *file, texts []string) {
	name := l.soleTrunk(f, "--allow", "sources", func(t trunk) int { return len(t.Sources) })
	if name == "" {
		return
	}
	t, key := f.Trunks[name], child("trunks", name)+".sources"
	t.Sources = make([]source, len(texts))
	l.replace(key, "--allow", "")
	for i, text := range texts {
		l.set(item(key, i), "--allow", text, &t.Sources[i])
	}
	f.Trunks[name] = t
}

// soleTrunk names the only trunk that has the list which a flag replaces.
// If there is not exactly one, it reports that and returns "".
func (l *loader) soleTrunk(f *file, flag, list string, length func(trunk) int) string {
	names := slices.DeleteFunc(slices.Collect(maps.Keys(f.Trunks)), func(name string) bool { return length(f.Trunks[name]) == 0 })
	if len(names) != 1 {
		l.add(Problem{Source: flag, Message: "needs exactly one trunk with " + list + " to replace; set them in the file instead"})
		return ""
	}
	return names[0]
}
