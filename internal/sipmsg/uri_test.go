package sipmsg

import (
	"net/netip"
	"testing"
)

func mustURI(t *testing.T, text string) URI {
	t.Helper()
	u, err := ParseURI(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return u
}

func TestParseURI(t *testing.T) {
	for text, want := range map[string]URI{
		"sip:b.invalid":                     {Scheme: "sip", Host: "b.invalid"},
		"sips:jo:pw@[::1]:5061;lr?a=b;c":    {"sips", "jo:pw", "::1", 5061, ";lr", "a=b;c"},
		"sip:+44;npdi?x@127.0.0.1;x=1;x=2":  {"sip", "+44;npdi?x", "127.0.0.1", 0, ";x=1;x=2", ""},
		"sip:b.invalid;maddr=[::1]":         {Scheme: "sip", Host: "b.invalid", Params: ";maddr=[::1]"},
		"tel:555-0100;phone-context=+1-212": {Scheme: "tel", User: "555-0100", Params: ";phone-context=+1-212"},
		"urn:service:sos":                   {Scheme: "urn", User: "service:sos"},
	} {
		equal(t, text, mustURI(t, text), want)
		equal(t, "text", want.String(), text)
	}
	for _, text := range []string{
		"", "*", "sip:", "tel:;x", "sip:jo@", "sip:a b", "sip:h:", "sip:h:65536", "sip:h:-1", "sip:h:+1", "sip:h:x",
		"sip:::1", "sip:[::1", "sip:[::1]x", "sip:[127.0.0.1]", "sip:x[::1]", "sip://h", "sip:a@b@c", "<sip:h>",
	} {
		if u, err := ParseURI(text); err == nil {
			t.Errorf("%q was read as %#v", text, u)
		}
	}
}

func TestNumber(t *testing.T) {
	for text, want := range map[string]string{
		"sip:+44-20-(7946).0000;npdi;rn=1@h;user=phone": "+442079460000",
		"TEL:+1-212-555-0100;ext=1":                     "+12125550100",
		"sips:%2B44%23:secret@h":                        "+44#",
		"sip:jo.smith-2@h":                              "jo.smith-2",
		"sip:100%@h":                                    "100%",
		"sip:h":                                         "",
	} {
		equal(t, text, mustURI(t, text).Number(), want)
	}
	equal(t, "sip", mustURI(t, "sip:1;npdi@h;user=phone").WithNumber("+2#@\r\n").String(), "sip:+2%23%40%0D%0A;npdi@h;user=phone")
	equal(t, "tel", mustURI(t, "tel:1;ext=3").WithNumber("+2").String(), "tel:+2;ext=3")
}

func TestURIAddrPort(t *testing.T) {
	for text, want := range map[string]string{
		"sip:127.0.0.1":               "127.0.0.1:5060",
		"sips:[::1]":                  "[::1]:5061",
		"sip:127.0.0.1;transport=TLS": "127.0.0.1:5061",
		"sips:127.0.0.1:7":            "127.0.0.1:7",
		"sip:b.invalid":               netip.AddrPort{}.String(),
	} {
		got, ok := mustURI(t, text).AddrPort()
		equal(t, text, []any{got.String(), ok}, []any{want, got.IsValid()})
	}
}

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]Address{
		`sip:h;user=phone`:                {URI: "sip:h", Params: ";user=phone"},
		`<sip:h;user=phone>`:              {URI: "sip:h;user=phone"},
		`"<x>;tag=no" <sip:h>;tag=1;a=""`: {`"<x>;tag=no"`, "sip:h", `;tag=1;a=""`},
	} {
		got, err := ParseAddress(text)
		if err != nil {
			t.Errorf("%s: %v", text, err)
		}
		equal(t, text, got, want)
	}
	for _, text := range []string{"", "<>", "Jo", "Jo sip:h", "<sip:h", "<sip:h>x", `<sip:h>;a="`, "<sip:h>;=1", "<sip:h>, <sip:i>", "<sip:h>;a=1, <sip:i>"} {
		if a, err := ParseAddress(text); err == nil {
			t.Errorf("%q was read as %#v", text, a)
		}
	}
	a := Address{"Jo", "sip:h", "; TAG = 1;x=y;"}
	equal(t, "new tag", a.WithTag("2").String(), "Jo <sip:h>;x=y;tag=2")
	equal(t, "no tag", a.WithTag("").String(), "Jo <sip:h>;x=y")
}

func FuzzAddress(f *testing.F) {
	f.Add(`"A \" b" <sips:+1;npdi:pw@[::1]:5061;lr?a=b>;tag=1;x="y,z"`, "+44#")
	f.Add("tel:+1-2;tag=1", "jo")
	f.Fuzz(func(t *testing.T, text, number string) {
		a, err := ParseAddress(text)
		if err != nil {
			return
		}
		tagged, err := ParseAddress(a.WithTag("t1").String())
		if err != nil {
			t.Fatal(err)
		}
		equal(t, "address", []string{tagged.Display, tagged.URI, tagged.Tag()}, []string{a.Display, a.URI, "t1"})
		u := mustURI(t, a.URI).WithNumber("1" + number)
		equal(t, "URI", mustURI(t, u.String()), u)
	})
}
