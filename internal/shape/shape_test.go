package shape

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// rules takes a match and a replacement for each rule.
func rules(t testing.TB, pairs ...string) (all Rules) {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		r, err := NewRule(regexp.MustCompile(pair[0]), pair[1])
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, r)
	}
	return all
}

func TestRules(t *testing.T) {
	toE164, fixed := rules(t, `^00(\d+)$`, "+$1", `^0`, "+44", `^\+44`, "never"), rules(t, `.*`, "+441632960000")
	for _, tc := range []struct {
		rules     Rules
		uri, want string
	}{
		{toE164, "sip:0033123@h", "sip:+33123@h"},
		{toE164, "sip:020-7946.0000@h:5070;user=phone", "sip:+442079460000@h:5070;user=phone"},
		{toE164, "sip:%30207;isub=5@h", "sip:+44207;isub=5@h"},
		{toE164, "sip:0207;phone-context=+44@h", "sip:+44207@h"},
		{toE164, "tel:0207;phone-context=+44;ext=1", "tel:+44207;ext=1"},
		{toE164, "sip:9-9-9@h", "sip:9-9-9@h"},
		{rules(t, `^(\d)(\d)$`, "$20$1a#"), "sip:12@h", "sip:201a%23@h"},
		{rules(t, `^(\d)(\d)$`, "${2}0${1}"), "sip:12@h", "sip:201@h"},
		{rules(t, `1`, "$00"), "sip:2121@h", "sip:21021@h"},
		{rules(t, `.*`, ""), "sip:12@h", "sip:12@h"},
		{fixed, "sip:alice@h", "sip:+441632960000@h"},
		{fixed, "sip:h", "sip:h"},
		{fixed, "urn:service:sos", "urn:service:sos"},
		{fixed, "sip:Anonymous@h", "sip:Anonymous@h"},
		{fixed, "sip:withheld@anonymous.invalid", "sip:withheld@anonymous.invalid"},
	} {
		uri, err := sipmsg.ParseURI(tc.uri)
		if got := tc.rules.Apply(uri).String(); err != nil || got != tc.want {
			t.Errorf("%s became %s (%v), want %s", tc.uri, got, err, tc.want)
		}
	}
}

func TestInDomain(t *testing.T) {
	for text, want := range map[string]string{
		"sips:1@h:5061;user=phone":        "sips:1@example.net;user=phone",
		"tel:+358-555-1234567;postd=pp22": "sip:+358-555-1234567;postd=pp22@example.net;user=phone", // RFC 3261 §19.1.6
		"urn:service:sos":                 "urn:service:sos",
		"sip:anonymous@anonymous.invalid": "sip:anonymous@anonymous.invalid",
	} {
		uri, err := sipmsg.ParseURI(text)
		if got := (&Shape{Domain: "example.net"}).InDomain(uri).String(); err != nil || got != want {
			t.Errorf("%s became %s (%v), want %s", text, got, err, want)
		}
	}
}

func TestBadSettings(t *testing.T) {
	oneGroup := regexp.MustCompile(`^0(\d+)`)
	ruleError := func(match *regexp.Regexp, replace string) error {
		_, err := NewRule(match, replace)
		return err
	}
	for want, err := range map[string]error{
		"needs a regular expression": ruleError(nil, "1"),
		"no group $2":                ruleError(oneGroup, "$2"),
		"$1 to $9":                   ruleError(oneGroup, `\1`),
		"not part of a number":       ruleError(oneGroup, "$1@host"),
		"its start and a star":       CheckRemoval("X-*-Id"),
		"depends on Contact":         CheckRemoval("m"),
		"depends on call-id":         CheckSetting("call-id", "x"),
		"the name alone":             CheckSetting("X-*", "x"),
		"has no value":               CheckSetting("X-A", " "),
		"line break":                 CheckSetting("X-A", "a\r\nVia: b"),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestHeaders(t *testing.T) {
	const identity = `P-Asserted-Identity: "Doe, J" <sip:0207@h>, tel:0207`
	trusted, untrusted := &Shape{}, &Shape{Untrusted: true}
	for name, tc := range map[string]struct {
		from, to   *Shape
		sent, want []string
	}{
		"between trusted trunks": {trusted, trusted, []string{identity, "Privacy: id"}, []string{identity, "Privacy: id"}},
		"from an untrusted one":  {untrusted, trusted, []string{identity}, nil},
		"to it, in the open":     {trusted, untrusted, []string{identity, "Privacy: none"}, []string{identity, "Privacy: none"}},
		"to it, in private":      {trusted, untrusted, []string{identity, "Privacy: user; ID"}, []string{"Privacy: user; ID"}},
		"under other names": {
			trusted, untrusted, []string{"P-Preferred-Identity: <tel:1>", "Remote-Party-ID: <tel:1>;privacy=full", "Privacy: id"}, []string{"Privacy: id"},
		},
		"privacy outlasts its header": {
			trusted, &Shape{Untrusted: true, Remove: Names{"privacy"}, Set: []Header{{AssertedIdentity, "<tel:1>"}}}, []string{identity, "Privacy: id"}, nil,
		},
		"both identities pass both trunks' rules": {
			&Shape{In: Numbers{Calling: rules(t, "^0", "+44")}}, &Shape{Out: Numbers{Calling: rules(t, `^\+`, "00")}},
			[]string{identity}, []string{`P-Asserted-Identity: "Doe, J" <sip:0044207@h>`, "P-Asserted-Identity: <tel:0044207>"},
		},
		"removing comes before setting": {
			trusted, &Shape{Remove: NewNames([]string{"x-*", "s"}), Set: []Header{{"X-B", "3"}, {"Date", "now"}}},
			[]string{"X-A: 1", "X-B: 2", "Subject: a", "Date: 1", "Date: 2", "Xylophone: b"}, []string{"Date: now", "Xylophone: b", "X-B: 3"},
		},
		"a star spares what SIP needs": {
			trusted, &Shape{Remove: Names{"*"}}, []string{"Call-ID: 1", "Call-Info: 2", "Content-Type: a/b"}, []string{"Call-ID: 1", "Content-Type: a/b"},
		},
	} {
		m := new(sipmsg.Message)
		for _, line := range tc.sent {
			name, value, _ := strings.Cut(line, ": ")
			m.Add(name, value)
		}
		Headers(m, tc.from, tc.to)
		var got []string
		for name, value := range m.Headers() {
			got = append(got, name+": "+value)
		}
		if !slices.Equal(got, tc.want) {
			t.Errorf("%s: got %q, want %q", name, got, tc.want)
		}
	}
}

// Whatever a rule is and whatever a peer sends, a From that could be read still can be, with its tag.
func FuzzParties(f *testing.F) {
	f.Add(`^0(\d+)`, "+44$1", `"A" <sip:0207;phone-context=x@h;user=phone>;tag=1`)
	f.Add(`(.)`, "$1$0#", `tel:%3E%0D;a=b`)
	f.Fuzz(func(t *testing.T, match, replace, from string) {
		pattern, _ := regexp.Compile(match)
		rule, err := NewRule(pattern, replace)
		before, unreadable := sipmsg.ParseAddress(from)
		if err != nil || unreadable != nil {
			return
		}
		req := sipmsg.NewRequest(sipmsg.Invite, "sip:h", from, "<sip:h>", "id", 1)
		Parties(req, &Shape{In: Numbers{Calling: Rules{rule}}}, &Shape{Domain: "example.net"})
		if after, err := sipmsg.ParseAddress(req.Get("From")); err != nil || after.Tag() != before.Tag() {
			t.Errorf("%q became %q (%v)", from, req.Get("From"), err)
		}
	})
}
