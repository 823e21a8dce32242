package config

import (
	"fmt"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/sip"
)

// withCore returns pair with more keys in its trunk "core".
func withCore(keys string) string { return strings.Replace(pair, "5080}", "5080, "+keys+"}", 1) }

const account = "auth: {username: a, password: b}, "

func TestShapingKeys(t *testing.T) {
	core := mustParse(t, withCore(`domain: SIP.example.net., trusted: no, remove_headers: [X-*], set_headers: {X-Id: "a; b"},
  media: {codecs: [PCMA, opus/48000]}, rewrite: {in: {number: Calling, match: '^\+44', replace: ''}, out: {number: called, match: ^0(.*), replace: +44$1}}`)).SIP.Trunks[1]
	equal(t, fmt.Sprint(core.Shaping.In, core.Shaping.Out), `[{true ^\+44 }] [{false ^0(.*) +44$1}]`)
	core.Shaping.In, core.Shaping.Out = nil, nil
	equal(t, core.Shaping, sip.Shaping{Domain: "SIP.example.net", Untrusted: true, RemoveHeaders: []string{"X-*"}, SetHeaders: map[string]string{"X-Id": "a; b"}})
	equal(t, core.Media.Codecs, []string{"PCMA", "opus/48000"})
}

func TestShapingAsOtherToolsWriteIt(t *testing.T) {
	core := mustParse(t, withCore(`media: {codecs: [opus/48000/2]}, rewrite: {out: {number: called, match: (.+), replace: "${1}0"}}`)).SIP.Trunks[1]
	equal(t, fmt.Sprint(core.Media.Codecs, core.Shaping.Out), "[opus/48000] [{false (.+) ${1}0}]")

	_, err := Parse("sbc.yaml", []byte(withCore(`rewrite: {out: {number: called, match: "^0(\d+)", replace: "+44$1"}}`)))
	if want := `sbc.yaml:3: within double quotes, \ starts an escape; use single quotes`; !strings.HasPrefix(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

func TestRegisterKeys(t *testing.T) {
	for keys, want := range map[string]*sip.Register{
		"probe: 0":                            nil,
		"register: ":                          nil,
		"register: false":                     nil,
		"register: {enabled: false, user: c}": nil,
		"register: true":                      {Expires: 10 * time.Minute},
		"register: {user: c, expires: 1m}":    {User: "c", Expires: time.Minute},
	} {
		equal(t, mustParse(t, withCore(account+keys)).SIP.Trunks[1].Register, want)
	}
	mustParse(t, strings.Replace(withCore(account+"register: true"), "from: access", "from: core", 1)) // with no sources
}

func TestShapingMistakes(t *testing.T) {
	rule := func(keys string) string { return "rewrite: {in: {" + keys + "}}" }
	for keys, want := range map[string]string{
		rule("number: to, match: a, replace: b"):            `rewrite.in[0].number: "to" is not one of called, calling`,
		rule("match: a, replace: b"):                        `rewrite.in[0]: a rule needs all three keys`,
		rule("number: called, match: a"):                    `rewrite.in[0]: a rule needs all three keys`,
		rule("number: called, match: ^(0, replace: b"):      `rewrite.in[0].match: not a regular expression (missing closing ))`,
		rule("number: called, match: ^+44, replace: b"):     `rewrite.in[0].match: + repeats what comes before it; write \+`,
		rule("number: called, match: ^0, replace: +44$1"):   `rewrite.in[0].replace: the match has no group $1`,
		rule(`number: called, match: ^(0), replace: '4\1'`): `rewrite.in[0].replace: not part of a number`,
		"domain: 'sip:example.net'":                         `domain: not a host`,
		"headers: [X-*-Id]":                                 `headers[0]: not a header's name`,
		"remove_headers: [Contact]":                         `remove_headers[0]: SIP itself depends on Contact`,
		"set_headers: {From: a}":                            `set_headers.From: SIP itself depends on From`,
		"set_headers: {X-A: }":                              `set_headers.X-A: has no value`,
		`set_headers: {X-A: "a\nb"}`:                        `set_headers.X-A: the value has a line break`,
		"media: {codecs: []}":                               `media.codecs: no call could be made with none`,
		"media: {codecs: [alaw]}":                           `media.codecs[0]: SDP has another name for this codec; write PCMA`,
		"media: {codecs: 'PCMA, PCMU'}":                     `media.codecs[0]: not an encoding`,
		"register: true":                                    `register: needs the account to register`,
		account + "register: {user: a@b}":                   `register.user: write only the part before the @`,
		account + "register: {expires: 600}":                `register.expires: not a duration`,
		"listener: 127.0.0.1:5062":                          `listener: is not in sip.listen; did you mean "udp://127.0.0.1:5060"?`,
		"listener: tcp://127.0.0.1:5070":                    `listener: cannot reach the target udp://127.0.0.1`,
	} {
		_, err := Parse("sbc.yaml", []byte(withCore(keys)+"sip: {listen: [127.0.0.1, 'tcp://127.0.0.1:5070']}"))
		if problems := problemsOf(t, err); len(problems) != 1 || !strings.HasPrefix(problems[0].String(), "sbc.yaml:3: trunks.core."+want) {
			t.Errorf("for %s\n got %v\nwant %s", keys, problems, want)
		}
	}
}

func TestEachSideOfANATIsToldItsOwnAddress(t *testing.T) {
	page, err := os.ReadFile("../../../../docs/nat.md")
	if err != nil {
		t.Fatal(err)
	}
	example := string(regexp.MustCompile("(?s)## One private address behind NAT.*?```yaml\n(.*?)```").FindSubmatch(page)[1])
	named := strings.Replace(example, "advertise: 203.0.113.5", "advertise: sbc.example.net", 1)
	for _, text := range []string{example, example + "media: {address: 10.0.0.5}", named + "media: {advertise: 203.0.113.5}"} {
		cfg := mustParse(t, text).SIP
		inside, outside := cfg.Trunks[0], cfg.Trunks[1]
		equal(t, []sip.Listener{outside.Listener, inside.Listener}, cfg.Listen)
		equal(t, []netip.Addr{inside.Media.Advertise, outside.Media.Advertise}, []netip.Addr{{}, netip.MustParseAddr("203.0.113.5")})
	}
	equal(t, mustParse(t, named).SIP.Listen[0].AdvertiseName, "sbc.example.net")
	equal(t, mustParse(t, example).Warnings, nil)
	for text, want := range map[string]string{
		named: "trunks.carrier: its listener advertises a name, but its SDP will have the private address 10.0.0.5",
		strings.Replace(example, `listener: "udp://10.0.0.5:5080", `, "", 1): "trunks.pbx: its peers are private, but will be told the public address",
	} {
		if warnings := mustParse(t, text).Warnings; len(warnings) != 1 || !strings.Contains(warnings.Error(), want) {
			t.Errorf("the warnings are %v, want %s", warnings, want)
		}
	}
}
