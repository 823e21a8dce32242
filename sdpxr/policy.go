package sdpxr

import (
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// The rules of a policy that a peer can break.
const (
	ruleAllow   = "allow"
	ruleDeny    = "deny"
	ruleRequire = "require"
)

// Policy says which extended reports may, should and must cross one trunk.
// Allow, Deny and Require match by name alone.
type Policy struct {
	// Allow, unless nil, holds the only tokens permitted on the trunk.
	Allow []Token
	// Deny holds tokens that are not permitted. It wins over every other list.
	Deny []Token
	// Request is what the trunk's peers are asked to report.
	Request []Token
	// Require is what their SDP must list.
	Require []Token
	// Unsolicited is sent to a peer whose SDP has no rtcp-xr attribute.
	Unsolicited []Token
	Inject      Inject
	Identity    Identity
	// Monitor records what Allow, Deny and Require would do, without doing it.
	Monitor bool
	// Reports counts only under IdentityPeer, and not under InjectOff.
	Reports Reports
}

// DefaultPolicy permits everything, asks for VoIP metrics and round trips, and
// reports in the far end's name.
func DefaultPolicy() Policy {
	return Policy{Request: []Token{{Name: "voip-metrics"}, {Name: rcvrRTT, Args: "all"}}, Identity: IdentityPeer}
}

// Forbids reports whether the policy forbids a token name, and by which rule:
// "deny" or "allow". It takes no account of Monitor.
func (p *Policy) Forbids(token string) (rule string, forbidden bool) {
	switch {
	case has(p.Deny, token):
		return ruleDeny, true
	case p.Allow != nil && !has(p.Allow, token):
		return ruleAllow, true
	}
	return "", false
}

// admits reports whether t may in fact cross the trunk.
func (p *Policy) admits(t Token) bool {
	_, forbidden := p.Forbids(t.Name)
	return !forbidden || p.Monitor
}

// judge holds a peer's list to the policy. Its error is a [*MissingError].
func (p *Policy) judge(listed []Token) ([]Violation, error) {
	var violations []Violation
	for _, t := range listed {
		if rule, forbidden := p.Forbids(t.Name); forbidden {
			violations = append(violations, Violation{t.Name, rule, !p.Monitor})
		}
	}
	var missing []string
	for _, t := range p.Require {
		if !has(listed, t.Name) && !has(p.Deny, t.Name) && !slices.Contains(missing, t.Name) {
			missing = append(missing, t.Name)
			violations = append(violations, Violation{t.Name, ruleRequire, !p.Monitor})
		}
	}
	if missing == nil || p.Monitor {
		return violations, nil
	}
	return violations, &MissingError{missing}
}

// Violation is one way in which a peer's SDP broke its own trunk's policy.
type Violation struct {
	Token string
	// Rule is "allow", "deny" or "require".
	Rule string
	// Enforced is false under a policy that only monitors.
	Enforced bool
}

// MissingError names the required tokens that a peer's SDP did not list.
type MissingError struct {
	Tokens []string
}

func (e *MissingError) Error() string {
	return "rtcp-xr must list " + strings.Join(e.Tokens, " ")
}

// Inject says when the relay makes the blocks that a peer is owed.
type Inject uint8

// The settings of Inject.
const (
	InjectMissing Inject = iota // when the far end does not send them
	InjectAlways                // in place of the far end's
	InjectOff
)

var injectNames = []string{"missing", "always", "off"}

func (i Inject) String() string { return setting.Name(i, injectNames) }

// UnmarshalText reads "missing", "always" or "off", in any letter case.
func (i *Inject) UnmarshalText(text []byte) error { return setting.Parse(i, injectNames, text) }

// Identity says under whose SSRC injected blocks travel.
type Identity uint8

// The settings of Identity.
const (
	IdentityOwn  Identity = iota // the relay's (RFC 3550 §7.2)
	IdentityPeer                 // the far end's
)

var identityNames = []string{"own", "peer"}

func (i Identity) String() string { return setting.Name(i, identityNames) }

// UnmarshalText reads "own" or "peer", in any letter case.
func (i *Identity) UnmarshalText(text []byte) error { return setting.Parse(i, identityNames, text) }

// Reports says when the relay sends a peer sender and receiver reports in the far
// end's place.
type Reports uint8

// The settings of Reports.
const (
	ReportsMissing Reports = iota // while the far end sends no RTCP
	ReportsOff
)

var reportsNames = []string{"missing", "off"}

func (r Reports) String() string { return setting.Name(r, reportsNames) }

// UnmarshalText reads "missing" or "off", in any letter case.
func (r *Reports) UnmarshalText(text []byte) error { return setting.Parse(r, reportsNames, text) }
