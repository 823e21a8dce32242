package main

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/sip"
)

// rows are lines of a label and a text.
type rows [][2]string

func (r *rows) add(label, format string, args ...any) {
	*r = append(*r, [2]string{label, fmt.Sprintf(format, args...)})
}

// outline says what a configuration comes to, once its defaults are filled in.
func outline(cfg *config.Config) (r rows) {
	for _, l := range cfg.SIP.Listen {
		r.add("listen", "%s://%s (%s)%s", l.Transport, l.Addr, cfg.SIP.Mode, advertisedText(l.Advertise, l.AdvertiseName))
	}
	if cfg.NG.Listen.IsValid() {
		r.add("listen", "udp://%s (ng)", cfg.NG.Listen)
	}
	for _, t := range cfg.SIP.Trunks {
		r.addTrunk(t)
	}
	r.addRoutes(cfg.SIP.Routes)
	r.addPolicies(cfg.SIP.Trunks)
	r.add("records", "in %s, kept for %s and up to %s", cfg.Store.Dir, durationText(cfg.Store.MaxAge), sizeText(cfg.Store.MaxBytes))
	if redis := cfg.Store.Redis; redis.Enabled() {
		r.add("records", "in Redis, under %s:", redis.Prefix)
	}
	if pair := cfg.HA; pair.Group != "" {
		r.add("ha", "node %s of group %s, active while it has %v", pair.Node, pair.Group, pair.Addresses)
	}
	r.add("http", "%s", httpText(cfg.HTTP))
	return r
}

func (r *rows) addTrunk(t sip.Trunk) {
	sources := joined(t.Sources, sourceText)
	if t.Register != nil {
		sources = strings.TrimSuffix("its targets, "+sources, ", nowhere")
	}
	r.add("trunk", "%s: from %s; to %s; media on %s%s", t.Name, sources, joined(t.Targets, targetText), t.Media.Address, advertisedText(t.Media.Advertise, ""))
	if text := shapingText(t); text != "" {
		r.add("", "%s", text)
	}
	if d := t.Demote; d.MOS > 0 {
		r.add("", "demoted under a MOS of %g, over %d calls", d.MOS, d.Calls)
	}
	if d := t.Demote; d.CompletionPercent > 0 {
		r.add("", "demoted under %g %% completed, over %d calls", d.CompletionPercent, d.Calls)
	}
}

func advertisedText(addr netip.Addr, name string) string {
	if addr.IsValid() {
		name = addr.String()
	}
	if name == "" {
		return ""
	}
	return ", advertised as " + name
}

// shapingText leaves out the values of headers, which may be secrets.
func shapingText(t sip.Trunk) string {
	var parts []string
	say := func(applies bool, format string, args ...any) {
		if applies {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	s := t.Shaping
	if t.Register != nil {
		say(true, "registers as %s", cmp.Or(t.Register.User, t.Username))
	}
	say(t.Listener.Addr.IsValid(), "listener %s://%s", t.Listener.Transport, t.Listener.Addr)
	say(s.Domain != "", "domain %s", s.Domain)
	say(len(s.In)+len(s.Out) > 0, "number rules: %d in, %d out", len(s.In), len(s.Out))
	say(len(s.RemoveHeaders) > 0, "removes %s", strings.Join(s.RemoveHeaders, ", "))
	say(len(s.SetHeaders) > 0, "sets %s", strings.Join(slices.Sorted(maps.Keys(s.SetHeaders)), ", "))
	say(s.Untrusted, "not trusted")
	say(len(t.Media.Codecs) > 0, "codecs %s", strings.Join(t.Media.Codecs, ", "))
	return strings.Join(parts, "; ")
}

// addRoutes gives a line to each list, whose routes follow each other from priority 0.
func (r *rows) addRoutes(routes []sip.Route) {
	for len(routes) > 0 {
		first := routes[0]
		to := []string{first.To}
		for routes = routes[1:]; len(routes) > 0 && routes[0].Priority > 0; routes = routes[1:] {
			to = append(to, routes[0].To)
		}
		numbers := "any number"
		if first.Prefix != "" {
			numbers = "numbers that start " + first.Prefix
		}
		if first.Strip > 0 {
			numbers += fmt.Sprintf("; strip %d", first.Strip)
		}
		if first.Prepend != "" {
			numbers += "; prepend " + first.Prepend
		}
		r.add("route", "%s to %s, for %s", first.From, strings.Join(to, ", then "), numbers)
	}
}

// addPolicies gives a line to each XR policy that is in use, with its trunks.
func (r *rows) addPolicies(trunks []sip.Trunk) {
	var policies []string
	users := map[string][]string{}
	for _, t := range trunks {
		text := policyText(t.Media.Policy)
		if users[text] == nil {
			policies = append(policies, text)
		}
		users[text] = append(users[text], t.Name)
	}
	for _, text := range policies {
		r.add("policy", "for %s: %s", strings.Join(users[text], ", "), text)
	}
}

func policyText(p sdpxr.Policy) string {
	var parts []string
	list := func(key string, tokens []sdpxr.Token) {
		if len(tokens) > 0 {
			parts = append(parts, key+" "+joined(tokens, sdpxr.Token.String))
		}
	}
	if p.Allow != nil && len(p.Allow) == 0 {
		parts = append(parts, "allow nothing")
	}
	list("allow", p.Allow)
	list("deny", p.Deny)
	list("request", p.Request)
	list("require", p.Require)
	list("unsolicited", p.Unsolicited)
	parts = append(parts, "inject "+p.Inject.String(), "identity "+p.Identity.String(), "reports "+p.Reports.String())
	if p.Monitor {
		parts = append(parts, "monitor only")
	}
	return strings.Join(parts, "; ")
}

func httpText(h config.HTTP) string {
	if !h.Addr.IsValid() {
		return "off"
	}
	scheme, access := "http", "no token"
	if h.Access.Certificate != nil {
		scheme = "https"
	}
	if h.Access.Token != "" {
		access = "a token"
	}
	return fmt.Sprintf("%s://%s, with %s", scheme, h.Addr, access)
}

func durationText(d time.Duration) string {
	const day = 24 * time.Hour
	if d%day == 0 {
		return fmt.Sprintf("%dd", d/day)
	}
	return d.String()
}

// sizeText uses the kind of unit that the size was evidently written in.
func sizeText(bytes int64) string {
	if bytes%(1<<20) == 0 {
		return humanize.IBytes(uint64(bytes))
	}
	return humanize.Bytes(uint64(bytes))
}

func joined[T any](items []T, text func(T) string) string {
	if len(items) == 0 {
		return "nowhere"
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	return strings.Join(texts, ", ")
}

func sourceText(s sip.Source) string {
	if s.Port != 0 {
		return netip.AddrPortFrom(s.Prefix.Addr(), s.Port).String()
	}
	return s.Prefix.String()
}

func targetText(t sip.Target) string {
	return t.Transport.String() + "://" + strings.TrimSuffix(net.JoinHostPort(t.Host, strconv.Itoa(int(t.Port))), ":0")
}
