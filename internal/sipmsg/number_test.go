package sipmsg

import (
	"strings"
	"testing"
)

var users = map[string]string{
	`"Alice <a>" <sip:+441632960001@example.net;user=phone>;tag=1`: "+441632960001",
	"SIPS:bob@example.net":                 "bob",
	"<sip:123;npdi@example.net>":           "123",
	"<tel:+441632960002;phone-context=x>":  "+441632960002",
	"<sip:example.net:5060;transport=tcp>": "example.net:5060",
	"198.51.100.1:4000":                    "198.51.100.1:4000",
	"<urn:service:sos>":                    "urn:service:sos",
	"":                                     "",
}

func TestUser(t *testing.T) {
	for address, want := range users {
		if got := User(address); got != want {
			t.Errorf("User(%q) = %q, want %q", address, got, want)
		}
	}
}

func FuzzUser(f *testing.F) {
	for address := range users {
		f.Add(address)
	}
	f.Fuzz(func(t *testing.T, address string) {
		if user := User(address); !strings.Contains(address, user) {
			t.Errorf("%q is no part of %q", user, address)
		}
		if number := Number(address); len(number) > len(address) {
			t.Errorf("the number %q is longer than %q", number, address)
		}
	})
}

func TestEverySpellingOfANumberIsEqual(t *testing.T) {
	for want, spellings := range map[string][]string{
		"+15550100": {
			"+15550100", " +1 (555) 0100 ", "+1.555.0100;npdi", "%2B15550100", "tel:+1-555-0100", "TEL:+1-555-0100;ext=2",
			"sip:+1-555-0100@h", "sip:%2B15550100@h", "sip:+15550100:secret@h", "sip:+1%20555%200100@h;tag=1",
			`"Front desk; 2" <sips:+1-555-0100;npdi@h;user=phone>;tag=1`,
		},
		"02079460018":       {"020 7946 0018", "02079460018", "<sip:020-7946-0018@h>"},
		"#31#5":             {"#31# 5", "sip:%2331%235@h"},
		"alice.smith":       {"alice.smith", "sip:alice.smith@h", "Alice <sip:%61lice.smith@h>"},
		"1-800-flowers":     {"1-800-flowers", "sip:1-800-flowers@h"},
		"100%":              {"100%", "sip:100%@h"},
		"198.51.100.1":      {"<sip:198.51.100.1>;tag=1", "sip:198.51.100.1;transport=tcp"},
		"198.51.100.1:4000": {"198.51.100.1:4000", "sip:198.51.100.1:4000"},
		"urn:service:sos":   {"<urn:service:sos>"},
		"":                  {"", " "},
	} {
		for _, text := range spellings {
			equal(t, text, Number(text), want)
		}
	}
}
