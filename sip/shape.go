package sip

import (
	"fmt"
	"maps"
	"regexp"
	"slices"

	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Shaping is what a trunk does to the messages that cross it. The zero value does nothing.
type Shaping struct {
	// In rewrites numbers from the trunk before they are routed, and Out those to
	// it afterwards. Each number gets the first rule of a list that matches it.
	In, Out []Rewrite
	// Domain is the host in the Request-URI, To and From of requests to the trunk.
	Domain string
	// RemoveHeaders and then SetHeaders are applied to what goes to the trunk. A name
	// to remove may end in "*". Neither can touch a header that SIP depends on.
	RemoveHeaders []string
	SetHeaders    map[string]string
	// Untrusted drops the trunk's own P-Asserted-Identity, and keeps from it that
	// of anyone who asks for "Privacy: id" (RFC 3325).
	Untrusted bool
}

// Rewrite changes a called number, in the Request-URI and To, or a calling one,
// in From and P-Asserted-Identity.
type Rewrite struct {
	Calling bool
	// Match is tried on the number without its separators and parameters.
	Match *regexp.Regexp
	// Replace takes the place of what Match matched. $1 to $9 are the groups of that.
	Replace string
}

func (s Shaping) inService() (out shape.Shape, err error) {
	out = shape.Shape{Domain: s.Domain, Remove: shape.NewNames(s.RemoveHeaders), Untrusted: s.Untrusted}
	if s.Domain != "" && !isHost(s.Domain) {
		return out, fmt.Errorf("domain %q is not a host", s.Domain)
	}
	if out.In, err = numbersOf(s.In); err != nil {
		return out, err
	}
	if out.Out, err = numbersOf(s.Out); err != nil {
		return out, err
	}
	for _, name := range s.RemoveHeaders {
		if err := shape.CheckRemoval(name); err != nil {
			return out, fmt.Errorf("header %q: %w", name, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.SetHeaders)) {
		if err := shape.CheckSetting(name, s.SetHeaders[name]); err != nil {
			return out, fmt.Errorf("header %q: %w", name, err)
		}
		out.Set = append(out.Set, shape.Header{Name: sipmsg.FullName(name), Value: s.SetHeaders[name]})
	}
	return out, nil
}

func numbersOf(rewrites []Rewrite) (numbers shape.Numbers, err error) {
	for _, r := range rewrites {
		rule, err := shape.NewRule(r.Match, r.Replace)
		switch {
		case err != nil:
			return numbers, fmt.Errorf("rewrite to %q: %w", r.Replace, err)
		case r.Calling:
			numbers.Calling = append(numbers.Calling, rule)
		default:
			numbers.Called = append(numbers.Called, rule)
		}
	}
	return numbers, nil
}

// isHost reports whether text can be the host of a URI, and nothing more.
func isHost(text string) bool {
	want := sipmsg.URI{Scheme: "sip", Host: text}
	got, err := sipmsg.ParseURI(want.String())
	return err == nil && got == want
}
