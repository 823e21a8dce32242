package sdpxr

import (
	"slices"
	"strings"

	"github.com/pion/sdp/v3"
)

// maxTokens bounds the list read for one media line. It is twice the registry's size.
const maxTokens = 64

// Attribute is an rtcp-xr attribute. It has three states: absent, present and
// empty ("send me no XR"), and a list.
type Attribute struct {
	Present bool
	// Tokens holds each name once.
	Tokens []Token
}

// HasUnknown reports whether the list holds an unregistered token, which may
// be asking for a block type that is unknown too.
func (a Attribute) HasUnknown() bool {
	return slices.ContainsFunc(a.Tokens, func(t Token) bool { return !t.known() })
}

// String returns the SDP line without its ending, or "" if the attribute is absent.
func (a Attribute) String() string {
	if !a.Present {
		return ""
	}
	// Linphone ignores everything after a token with a size.
	var plain, sized []string
	for _, t := range a.Tokens {
		if _, ok := t.Size(); ok {
			sized = append(sized, t.String())
		} else {
			plain = append(plain, t.String())
		}
	}
	if len(a.Tokens) == 0 {
		return "a=rtcp-xr" // RFC 3611 erratum 3795
	}
	return "a=rtcp-xr:" + strings.Join(append(plain, sized...), " ")
}

// readXR unites the rtcp-xr attributes of one level of a description.
func readXR(attributes []sdp.Attribute) (xr Attribute) {
	for _, a := range attributes {
		if a.Key == "rtcp-xr" {
			xr.read(a.Value)
		}
	}
	return xr
}

// read adds the tokens of one attribute line, less any that are malformed.
func (a *Attribute) read(value string) {
	a.Present = true
	for words := strings.Fields(value); len(words) > 0 && len(a.Tokens) < maxTokens; {
		// The space before mosref lies inside a token (RFC 7266 §4.1).
		n := 1
		for n < len(words) && hasPrefixFold(words[0], mosMetric+"=") && hasPrefixFold(words[n], "mosref=") {
			n++
		}
		if t, err := readToken(strings.Join(words[:n], " ")); err == nil {
			a.Tokens = unite(a.Tokens, t)
		}
		words = words[n:]
	}
}

// unite adds t to list. If its name is there already the earlier arguments
// stand, except that stat-summary flags are united. A bare one asks for them all.
func unite(list []Token, t Token) []Token {
	i := index(list, t.Name)
	if i < 0 {
		return append(list, t)
	}
	switch old := &list[i]; {
	case t.Name != statSummary:
	case old.Args == "" || t.Args == "":
		old.Args = ""
	default:
		old.Args = uniteFlags(old.Args, t.Args)
	}
	return list
}

func index(list []Token, name string) int {
	return slices.IndexFunc(list, func(t Token) bool { return strings.EqualFold(t.Name, name) })
}

func has(list []Token, name string) bool { return index(list, name) >= 0 }

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}
