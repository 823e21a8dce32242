package party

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
	})
}
