package config

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/xr"
	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// path makes a key's path absolute. One from the file is relative to the file.
func (l *loader) path(key, path string) string {
	if rest, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if l.given(key) && !l.origins[key].flag && !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(l.name), path)
	}
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

func (l *loader) buildStore(f *file) store.Config {
	if f.DataDir == "" {
		l.fail("data_dir", "empty; name a folder, or remove the key for the default")
	}
	return store.Config{
		Dir:      l.path("data_dir", f.DataDir),
		MaxAge:   f.Retention.MaxAge,
		MaxBytes: int64(f.Retention.MaxSize),
		Redis:    l.buildRedis(f.Redis),
	}
}

// buildMedia leaves out the addresses, which depend on the trunks.
func (l *loader) buildMedia(f *file) mediarelay.Config {
	if f.Node == "" {
		l.fail("node", "empty; name this node, or remove the key to use the host's name")
	}
	buffer := f.Measure.JitterBuffer
	if buffer.Nominal > buffer.Maximum {
		l.fail("measure.jitter_buffer", "nominal is above maximum; lower nominal or raise maximum")
	}
	return mediarelay.Config{
		Node:        f.Node,
		MinPort:     f.Media.Ports.min,
		MaxPort:     f.Media.Ports.max,
		Forwarder:   f.Media.Forwarder,
		BPFFS:       l.path("media.bpffs", f.Media.BPFFS),
		Lease:       f.Media.Lease,
		Timeout:     f.Media.Timeout,
		HoldTimeout: f.Media.HoldTimeout,
		Measure:     meter.Config{Gmin: f.Measure.Gmin, JitterBuffer: meter.JitterBuffer(buffer)},
		Codecs:      l.buildCodecs(f.Measure.Codecs),
	}
}

// buildCodecs lays the operator's constants over the built-in ones.
func (l *loader) buildCodecs(written map[string]codec) map[string]emodel.Codec {
	codecs := map[string]emodel.Codec{}
	for name, w := range written {
		c, key := emodel.Lookup(name), child("measure.codecs", name)
		switch ie, bpl := l.given(key+".ie"), l.given(key+".bpl"); {
		case ie && bpl:
			c = emodel.Codec{Name: "configured for " + strings.ToUpper(name), Ie: w.Ie, Bpl: w.Bpl, Wideband: c.Wideband, Delay: c.Delay}
		case ie || bpl || l.given(key+".wideband"):
			l.fail(key, "the constants are a pair, on the scale of their band; give both ie and bpl")
		}
		if l.given(key + ".wideband") {
			c.Wideband = w.Wideband
		}
		if l.given(key + ".delay") {
			c.Delay = w.Delay
		}
		codecs[strings.ToUpper(name)] = c
	}
	return codecs
}

// buildPolicies returns every policy by name, the default one included.
func (l *loader) buildPolicies(written map[string]policy) map[string]sdpxr.Policy {
	policies := map[string]sdpxr.Policy{}
	for _, name := range slices.Sorted(maps.Keys(written)) {
		p, key := sdpxr.Policy(written[name]), child("policies", name)
		l.warnOfForbidden(key+".request", &p, p.Request)
		l.warnOfForbidden(key+".require", &p, p.Require)
		l.warnOfForbidden(key+".unsolicited", &p, p.Unsolicited)
		for i, t := range p.Unsolicited {
			if !xr.Makes(t.Name) {
				l.warn(item(key+".unsolicited", i), "the SBC cannot make this block, so it is never sent; remove it")
			}
		}
		policies[name] = p
	}
	if _, ok := indexNames(written)[defaultPolicy]; !ok {
		policies[defaultPolicy] = sdpxr.DefaultPolicy()
	}
	return policies
}

func (l *loader) warnOfForbidden(key string, p *sdpxr.Policy, tokens []sdpxr.Token) {
	for i, t := range tokens {
		if rule, forbidden := p.Forbids(t.Name); forbidden && l.given(key) {
			l.warn(item(key, i), "this policy's own %s list forbids the token; change one of the two lists", rule)
		}
	}
}

// names maps each name in lower case to its spelling where it is defined.
type names map[string]string

func indexNames[T any](defined map[string]T) names {
	index := names{}
	for name := range defined {
		index[strings.ToLower(name)] = name
	}
	return index
}

// refer finds what a key names, in any letter case. Kind is "trunk" or "policy".
func (l *loader) refer(key, name, kind string, defined names) (string, bool) {
	spelling, ok := defined[strings.ToLower(name)]
	switch {
	case ok:
	case l.hasEnough():
		l.fail(key, "there is no such %s", kind)
	case name == "":
		l.fail(key, "name a %s here; %s", kind, suggest(name, defined))
	default:
		l.fail(key, "there is no %s named %q; %s", kind, l.origins[key].written, suggest(name, defined))
	}
	return spelling, ok
}
