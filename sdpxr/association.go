package sdpxr

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/pion/sdp/v3"
)

// ICE is what a media line says of its writer's ICE agent (RFC 8839 §5).
type ICE struct {
	// Fragment is the writer's half of the user name in connectivity checks.
	Fragment string
	// Lite is true if the agent answers checks but sends none.
	Lite bool
	// Mismatch is true if no candidate has the line's address, so that something on the
	// way may have put itself in the media path (RFC 8839 §4.2.5).
	Mismatch bool
}

// Handshake is what a media line says of its writer's DTLS association (RFC 8842).
type Handshake struct {
	// Fingerprints holds the value of each fingerprint attribute (RFC 8122 §5).
	Fingerprints []string
	// Setup is "active", "passive" or "actpass", in lower case. It may be missing or anything else.
	Setup string
	// ID is the value of the tls-id attribute, if any.
	ID string
}

// readAssociation reads the attributes of ICE, DTLS and BUNDLE.
func (m *Media) readAssociation(session, section []sdp.Attribute) {
	// An attribute of the line overrides all of that name at session level.
	inherited := func(name string) []string {
		if own := values(section, name); own != nil {
			return own
		}
		return values(session, name)
	}
	if fragment := first(inherited("ice-ufrag")); fragment != "" {
		m.ICE = &ICE{Fragment: fragment, Lite: inherited("ice-lite") != nil}
	}
	if fingerprints := inherited("fingerprint"); fingerprints != nil {
		m.Handshake = &Handshake{fingerprints, strings.ToLower(first(inherited("setup"))), first(inherited("tls-id"))}
	}
	m.MID = first(values(section, "mid"))
	m.Bundled = slices.ContainsFunc(values(session, "group"), func(group string) bool {
		return hasPrefixFold(group, "BUNDLE ") && slices.Contains(strings.Fields(group)[1:], m.MID)
	})
}

// listsCandidate reports whether a line has an address among its candidates (RFC 8839 §5.1).
func listsCandidate(section []sdp.Attribute, addr netip.AddrPort) bool {
	const addressField, portField = 4, 5
	return slices.ContainsFunc(values(section, "candidate"), func(candidate string) bool {
		fields := strings.Fields(candidate)
		return len(fields) > portField && addrPort(literal(fields[addressField]), readPort(fields[portField])) == addr
	})
}

func values(attributes []sdp.Attribute, name string) (found []string) {
	for _, a := range attributes {
		if a.Key == name {
			found = append(found, a.Value)
		}
	}
	return found
}

func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}

// usesICE reports whether the line's writer leaves its address to ICE. The unspecified
// address then means that it has no candidate to give yet, not hold (RFC 8840 §4.1.1).
func (m Media) usesICE() bool { return m.ICE != nil }
