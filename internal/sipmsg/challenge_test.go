package sipmsg

import (
	"slices"
	"strings"
	"testing"
)

func TestDigests(t *testing.T) {
	for value, want := range map[string][]string{
		`Digest realm="a", nonce="1"`:                                   {"a 1"},
		"dIGEST\tREALM\t=\t\"a, \\\"b\\\";\"\t,\tNonce=1.x":             {`a, "b"; 1.x`},
		`Basic realm="x", Digest nonce="1",,realm="a", Digest realm= b`: {"a 1", "b "},
		`Digest realm="a", Bearer realm="x", nonce="1"`:                 {"a "},
		`Digestive realm="a"`:                                           nil,
	} {
		var got []string
		for _, params := range Digests(value) {
			realm, _ := params.Get("realm")
			nonce, _ := params.Get("nonce")
			got = append(got, realm+" "+nonce)
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q has the realms and nonces %q, want %q", value, got, want)
		}
	}
}

func FuzzDigests(f *testing.F) {
	f.Add(`a", Digest realm="b`)
	f.Fuzz(func(t *testing.T, realm string) {
		Digests(realm)
		if strings.ContainsFunc(realm, func(r rune) bool { return r < ' ' || r == 0x7f }) {
			return // Quote changes these
		}
		digests := Digests("Digest realm=" + Quote(realm) + ", nonce=1")
		if got, _ := digests[0].Get("realm"); len(digests) != 1 || got != realm {
			t.Errorf("the realm %q was read as %q", realm, digests)
		}
	})
}
