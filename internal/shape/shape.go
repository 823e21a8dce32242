// Package shape puts a message that crosses from one trunk to another into the
// form that the receiver wants: its numbers, its domain and its headers.
package shape

import (
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// AssertedIdentity is the header by which a trusted network names a party (RFC 3325).
const AssertedIdentity = "P-Asserted-Identity"

// Shape is what one trunk does to messages. The zero value does nothing.
type Shape struct {
	// In rewrites the numbers that come from the trunk, and Out those that go to it.
	In, Out Numbers
	// Domain, if set, is the host by which requests to the trunk name both parties.
	Domain string
	// Remove and then Set are applied to what goes to the trunk.
	Remove Names
	Set    []Header
	// Untrusted puts the trunk outside the trust domain of RFC 3325.
	Untrusted bool
}

// Numbers has the rules for each party's number.
type Numbers struct{ Called, Calling Rules }

// Header is one line of a message.
type Header struct{ Name, Value string }

// Parties rewrites From and To in a request that is no part of a dialog yet. Later
// messages need no such work, as each side's are addressed from its own dialog.
func Parties(req *sipmsg.Message, from, to *Shape) {
	for _, party := range [...]struct {
		header  string
		in, out Rules
	}{{"From", from.In.Calling, to.Out.Calling}, {"To", from.In.Called, to.Out.Called}} {
		if len(party.in)+len(party.out) > 0 || to.Domain != "" {
			req.Set(party.header, editAddress(req.Get(party.header), func(uri sipmsg.URI) sipmsg.URI {
				return to.InDomain(party.out.Apply(party.in.Apply(uri)))
			}))
		}
	}
}

// InDomain returns uri with the trunk's domain as its host. One such as a urn: that
// can have no host, or the anonymous one (RFC 3323 §4.1.1.3), stays as it is.
func (s *Shape) InDomain(uri sipmsg.URI) sipmsg.URI {
	if s.Domain == "" || uri.Host == "" && uri.Scheme != "tel" || strings.EqualFold(uri.Host, "anonymous.invalid") {
		return uri
	}
	uri = uri.TelAsSIP()
	uri.Host, uri.Port = s.Domain, 0
	return uri
}

// editAddress changes the URI in a header value. Unless that has an effect, the value keeps its text.
func editAddress(value string, edit func(sipmsg.URI) sipmsg.URI) string {
	address, err := sipmsg.ParseAddress(value)
	if err != nil {
		return value
	}
	was, _ := sipmsg.ParseURI(address.URI)
	now := edit(was)
	if now == was {
		return value
	}
	address.URI = now.String()
	return address.String()
}

// Headers shapes the other headers of any request or response that crosses.
func Headers(m *sipmsg.Message, from, to *Shape) {
	if from.Untrusted {
		m.Del(AssertedIdentity) // RFC 3325 §5
	}
	if in, out := from.In.Calling, to.Out.Calling; len(in)+len(out) > 0 {
		identities := m.List(AssertedIdentity)
		m.Del(AssertedIdentity)
		for _, value := range identities {
			m.Add(AssertedIdentity, editAddress(value, func(uri sipmsg.URI) sipmsg.URI { return out.Apply(in.Apply(uri)) }))
		}
	}
	to.Finish(m)
}

// Finish removes and sets the headers of a message to the trunk. It is all that the SBC's own requests need.
func (s *Shape) Finish(m *sipmsg.Message) {
	// Removing or replacing Privacy must not undo the sender's wish.
	withhold := s.Untrusted && WantsPrivacy(m)
	if len(s.Remove) > 0 {
		var unwanted []string
		for name := range m.Headers() {
			if s.Remove.Has(name) && !essential.Has(name) {
				unwanted = append(unwanted, name)
			}
		}
		m.Del(unwanted...)
	}
	for _, h := range s.Set {
		m.Set(h.Name, h.Value)
	}
	if withhold || s.Untrusted && WantsPrivacy(m) {
		Withhold(m)
	}
}

// Withhold removes the headers by which networks name a party who has asked for
// privacy (RFC 3325 §6 and §7). Remote-Party-ID is their forerunner, which PBXs still send.
func Withhold(m *sipmsg.Message) { m.Del(AssertedIdentity, "P-Preferred-Identity", "Remote-Party-ID") }

// WantsPrivacy reports whether Privacy has "id" among its values, which semicolons part (RFC 3323 §4.2).
func WantsPrivacy(m *sipmsg.Message) bool {
	for _, line := range m.Values("Privacy") {
		for value := range strings.FieldsFuncSeq(line, func(r rune) bool { return strings.ContainsRune(";, \t", r) }) {
			if strings.EqualFold(value, "id") {
				return true
			}
		}
	}
	return false
}
