package config

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

// mistakes each have exactly one problem, which starts with the text given.
var mistakes = map[string]string{
	// Structure
	"sip:\n  lisen: []":      `2: sip.lisen: unknown key; did you mean "listen"?`,
	"data-dir: x":            `1: data-dir: unknown key; did you mean "data_dir"?`,
	"log: {colour: red}":     `1: log.colour: unknown key; use one of format, level`,
	"sip:\nmode: proxy":      `2: mode: unknown key; check its indentation, as it is known only as sip.mode`,
	"node: a\nlog:\nNODE: b": `3: NODE: duplicate key, first given on line 1`,
	"sip:\n  mode:proxy":     `2: sip: expected keys here`,
	"sip: {mode:proxy}":      `1: sip.mode: write key: value`,
	"- node":                 `1: expected keys here`,
	"node: [a]":              `1: node: expected a single value`,
	"node: a\n---\nnode: b":  `2: a second YAML document`,
	"node: a\n  log: b":      `2: not valid YAML`,
	pair + "sip:\n    mode: proxy\n  listen: []\nlog:": `7: not valid YAML`,
	pair + "sip:\n  listen: [a, b\nlog:\nnode: a":      `6: not valid YAML`,
	pair + "sip:\n  listen: [udp://[::1]:5060]\nlog:":  `6: not valid YAML`,
	pair + "node: *a\nlog:":                            `5: a value that starts with *`,
	"routes:\n  -\n":                                   `2: routes[0]: this item is empty`,
	"trunks: {a b: {}}":                                `1: trunks: a name must be`,
	"trunks: {a: &a {<<: *a}}":                         `1: trunks.a: << on line 1`,
	"node: a\nsip:\n\tmode: proxy":                     `3: this line is indented with a tab`,
	"```yaml\nnode: a":                                 `1: a Markdown code fence`,
	"node: \xee\xb0\xb9\xb0":                           `1: this line is not UTF-8`,
	"node: “a”":                                        `1: a curly quote`,
	"node:\u00a0a":                                     `1: a non-breaking or other special space (U+00A0)`,
	"node: a\u200b":                                    `1: an invisible character (U+200B)`,
	"media: {ports: 2000–3000}":                        `1: a typographic dash`,
	"# caf\xe9\nnode: 'caf\xe9'":                       `2: this line is not UTF-8`,
	"node: a\x1b":                                      `1: the unprintable character U+001B`,
	`"\e[2J": 1`:                                       `1: \x1b[2J: unknown key`,
	"log:\nnode: ${XRSBC_UNSET}":                       `2: node: the environment variable XRSBC_UNSET is not set`,
	"node: ${XRSBC_UNSET:-otherwise}":                  `1: node: ${…} takes only the name`,

	// Values
	"sip: {mode: stateless}":                      `1: sip.mode: "stateless" is not one of b2bua, proxy`,
	"measure: {gmin: 0}":                          `1: measure.gmin: out of range; use 1 to 255`,
	"measure: {gmin: 256}":                        `1: measure.gmin: out of range`,
	"sip: {limits: {calls: '1,000'}}":             `1: sip.limits.calls: write a whole number`,
	"sip: {limits: {requests_per_second: nan}}":   `1: sip.limits.requests_per_second: write a number`,
	"media: {timeout: 60}":                        `1: media.timeout: not a duration`,
	"retention: {max_age: 1s}":                    `1: retention.max_age: too small; use at least 1m`,
	"retention: {max_size: '1,5GB'}":              `1: retention.max_size: not a size`,
	"media: {ports: 3000-2000}":                   `1: media.ports: not a usable port range`,
	"media: {ports: 2001-2004}":                   `1: media.ports: not a usable port range`,
	"media: {ports: 60000-70000}":                 `1: media.ports: not a usable port range`,
	"media: {address: 0.0.0.0}":                   `1: media.address: not one host's IP address`,
	"http: {listen: 8080}":                        `1: http.listen: not an IP address and port`,
	"http: {listen: 0.0.0.0:8080}":                `1: http.listen: an address that other hosts can reach needs a token`,
	"redis: {url: 127.0.0.1:6379}":                `1: redis.url: not a Redis URL`,
	"redis: {prefix: '{a}'}":                      `1: redis.prefix: write some text with no braces`,
	"data_dir: ''":                                `1: data_dir: empty`,
	"policies: {p: {monitor: maybe}}":             `1: policies.p.monitor: write true or false`,
	"policies: {p: {deny: [delay, voip-metric]}}": `1: policies.p.deny[1]: unknown rtcp-xr token "voip-metric": did you mean "voip-metrics"?`,
	"trunks: {a: {sources: 127.0.0.1/33}}":        `1: trunks.a.sources[0]: not a source`,
	"trunks: {a: {targets: 127.0.0.256:5060}}":    `1: trunks.a.targets[0]: not a next hop`,
	"trunks: {a: {targets: 127.0.0.1:0}}":         `1: trunks.a.targets[0]: not a next hop`,
	"trunks: {a: {targets: {weight: 2}}}":         `1: trunks.a.targets[0]: has no address`,
	"trunks: {a: {headers: 'X-A: 1'}}":            `1: trunks.a.headers[0]: not a header's name`,
	"trunks: {a: {probe: 30ms}}":                  `1: trunks.a.probe: too short`,
	pair + "sip: {listen: sctp://127.0.0.1}":      `5: sip.listen[0]: not an address to listen on`,

	// Keys that disagree
	"measure: {jitter_buffer: {nominal: 1s}}":                                                 `1: measure.jitter_buffer: nominal is above maximum`,
	"measure: {codecs: {opus: {ie: 2}}}":                                                      `1: measure.codecs.opus: the constants are a pair`,
	"sip: {listen: [0.0.0.0, 127.0.0.1]}":                                                     `1: sip.listen[1]: needs the same socket as sip.listen[0]`,
	"sip: {listen: tls://127.0.0.1}":                                                          `1: sip.listen: a tls:// listener needs a certificate`,
	"sip: {tls: {key: a.key}}":                                                                `1: sip.tls: give both a certificate and its key`,
	"trunks: {a: {tls: {ca: absent.crt}}}":                                                    `1: trunks.a.tls.ca: cannot read the file (no such file`,
	"trunks: {a: {tls: {ca: tls.go}}}":                                                        `1: trunks.a.tls.ca: the file holds no certificate`,
	"trunks: {a: {auth: {username: me}}}":                                                     `1: trunks.a.auth: give both`,
	"trunks: {a: {policy: efault}}":                                                           `1: trunks.a.policy: there is no policy named "efault"; did you mean "default"?`,
	"trunks: {a: {targets: tcp://127.0.0.1:5080}}":                                            `1: trunks.a.targets[0]: no listener has this target's transport`,
	"trunks: {a: {targets: '[::1]:5080'}}":                                                    `1: trunks.a.targets[0]: no listener has this target's transport`,
	"trunks: {a: {targets: localhost}}":                                                       `1: trunks.a.targets[0]: is the SBC's own listener`,
	"trunks: {a: {media: {advertise: '::1'}}}":                                                `1: trunks.a.media.advertise: is not of the same IP version`,
	"trunks:\n b: {sources: '::1'}\n a: {sources: '::1/128'}":                                 `3: trunks.a.sources[0]: is the same as trunks.b.sources[0] on line 2`,
	"media:\n ports:\nsip: {listen: 0.0.0.0}\ntrunks: {a: {sources: 203.0.113.1}}":            `1: media.address: SIP listens on every address`,
	strings.Replace(pair, "to: core", "to: cor", 1):                                           `4: routes[0].to: there is no trunk named "cor"; did you mean "core"?`,
	strings.Replace(pair, ", to: core", "", 1):                                                `4: routes[0].to: name a trunk here`,
	strings.Replace(pair, "to: core", "to: access", 1):                                        `4: routes[0].to: trunk access has nowhere to send calls`,
	strings.Replace(pair, "from: access", "from: core", 1):                                    `4: routes[0].from: no call can come from trunk core`,
	strings.Replace(pair, "targets", "target", 1):                                             `3: trunks.core.target: unknown key`,
	strings.Replace(pair, "core}", "core, prefix: '44 1'}", 1):                                `4: routes[0].prefix: not part of a number`,
	strings.Replace(pair, "core}", "core, prefix: 33*}", 1):                                   `4: routes[0].prefix: * is not a wildcard`,
	strings.Replace(pair, "core}", "core, prefix: .}", 1):                                     `4: routes[0].prefix: has only separators`,
	strings.Replace(pair, "{from: access, to: core}", "[&r {from: access, to: core}, *r]", 1): `4: routes[1]: takes the same calls as routes[0]`,
}

func TestEachMistakeGivesOneProblem(t *testing.T) {
	for text, want := range mistakes {
		_, err := Parse("sbc.yaml", []byte(text))
		if err == nil || !strings.HasPrefix(err.Error(), "sbc.yaml:"+want) {
			t.Errorf("%q\n got %v\nwant sbc.yaml:%s…", text, err, want)
		}
	}
}

func TestAllProblemsAreReportedInOrder(t *testing.T) {
	_, err := Parse("sbc.yaml", []byte("trunks: {a: {policy: none}}\nnode: []\nmeasure: {gmin: x}\nredis: {url: x}\nextra: 1"))
	var got []string
	for _, p := range problemsOf(t, err) {
		got = append(got, fmt.Sprint(p.Line, " ", p.Key))
	}
	equal(t, got, []string{"1 trunks.a.policy", "2 node", "3 measure.gmin", "4 redis.url", "5 extra"})
}

func TestWarnings(t *testing.T) {
	for text, want := range map[string]string{
		"":   "routes",
		pair: "",
		pair + "policies: {p: {deny: voip-metrics}}":                  "", // The default request is not the user's doing.
		pair + "policies: {p: {allow: delay, require: voip-metrics}}": "policies.p.require[0]",
		pair + "policies: {p: {unsolicited: x-vendor}}":               "policies.p.unsolicited[0]",
		strings.Replace(pair, "127.0.0.1:5080", "203.0.113.1", 1):     "trunks.core.targets[0]",
	} {
		got := ""
		for _, w := range mustParse(t, text).Warnings {
			got += w.Key
		}
		equal(t, got, want)
	}
}

func TestUnreadableFile(t *testing.T) {
	dir := t.TempDir()
	for path, want := range map[string]string{
		dir:                          "is a directory",
		filepath.Join(dir, "absent"): "no such file",
		writeFile(t, filepath.Join(dir, "huge"), make([]byte, maxFileBytes+1)): "larger than 8 MiB",
	} {
		if _, err := Load(path, Flags{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAliasesCannotMultiplyWithoutBound(t *testing.T) {
	l := newLoader("sbc.yaml")
	l.budget = 50
	l.read([]byte("trunks: {a: &t {headers: [a,b,c,d,e,f,g,h,i,j]}, b: *t, c: *t, d: *t, e: *t}"), Flags{})
	if len(l.problems) != 1 || !strings.Contains(l.problems.Error(), "aliases") {
		t.Errorf("got %v", l.problems)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(pair))
	for text := range mistakes {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cfg, err := Parse("sbc.yaml", data)
		if err == nil {
			if len(cfg.Media.Addresses) == 0 || !cfg.Media.Addresses[0].IsValid() || cfg.Media.Addresses[0].IsUnspecified() {
				t.Errorf("accepted with media on %v", cfg.Media.Addresses)
			}
			return
		}
		for _, p := range problemsOf(t, err) {
			if p.Source != "sbc.yaml" || p.Message == "" {
				t.Errorf("a problem with no place or words: %+v", p)
			}
		}
	})
}

func TestRoutePrefixesThatCanMatchAreTaken(t *testing.T) {
	for _, keys := range []string{"prefix: 1-800", "prefix: '*97'", "prefix: '#31#'", "prefix: 33%2A", "prefix: 33%2a", "prefix: 33*, strip: 3"} {
		equal(t, mustParse(t, strings.Replace(pair, "core}", "core, "+keys+"}", 1)).Warnings, nil)
	}
	twice := "[{from: access, to: core, prefix: 1-800}, {from: access, to: core, prefix: 1800}]"
	warnings := mustParse(t, strings.Replace(pair, "{from: access, to: core}", twice, 1)).Warnings
	if len(warnings) != 1 || !strings.Contains(warnings[0].String(), "routes[1]: takes the same calls as routes[0]") {
		t.Errorf("for two spellings of a prefix, the warnings are %v", warnings)
	}
}
