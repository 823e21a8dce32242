// Package reports decides which RTCP XR blocks cross the relay, and makes those
// that a peer is owed and the far end does not send. For a far end that sends no
// RTCP at all, it makes sender and receiver reports too. It has no sockets and no
// clock: time is an argument. Nothing in it is safe for concurrent use.
package reports

import (
	cryptorand "crypto/rand"
	"math/rand/v2"
	"slices"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxViolations bounds a leg's list, which a peer could grow by inventing tokens.
const maxViolations = 64

// Call holds what the media lines of one call share.
type Call struct {
	policies [2]*sdpxr.Policy
	ledgers  [2]ledger
	counters *Counters
	// cname is the relay's own, random for each call (RFC 7022 §4.2).
	cname string
	// lent holds the names that each side has been given for the far end's SSRCs.
	lent [2]lentNames
	// rtpLines counts the open lines that carry RTP.
	rtpLines int
	// insisted is true for a side that gets missing reports whatever its policy says.
	insisted [2]bool
}

// ledger is what became of XR on one leg.
type ledger struct {
	requested, injected, stripped quality.Tokens
	violations                    []record.Violation
	notInjected                   string
}

// NewCall starts a call between peers under the given policies.
func NewCall(policies [2]*sdpxr.Policy, counters *Counters) *Call {
	return &Call{policies: policies, counters: counters, cname: cryptorand.Text()}
}

// SetPolicy puts a side under another policy.
func (c *Call) SetPolicy(side packet.Side, p *sdpxr.Policy) { c.policies[side] = p }

// AddLine adds a media line that is measured by measured.
func (c *Call) AddLine(measured *quality.Line) *Line {
	l := &Line{call: c, quality: measured, ssrc: rand.Uint32()}
	l.setPeers(nil)
	return l
}

// NoteTerms records what a peer's SDP asked for, whether or not it was accepted.
func (c *Call) NoteTerms(side packet.Side, terms sdpxr.Terms) {
	leg := &c.ledgers[side]
	for _, token := range terms.Requested {
		leg.requested.Add(token.Name)
	}
	for _, name := range terms.Stripped {
		leg.stripped.Add(name)
	}
	for _, v := range terms.Violations {
		c.noteViolation(side, record.Violation{Token: v.Token, Rule: v.Rule, In: "sdp", Enforced: v.Enforced})
	}
}

func (c *Call) noteViolation(side packet.Side, v record.Violation) {
	c.counters.violations.WithLabelValues(v.Rule).Inc()
	leg := &c.ledgers[side]
	i := slices.IndexFunc(leg.violations, func(old record.Violation) bool {
		return old.Token == v.Token && old.Rule == v.Rule && old.In == v.In
	})
	switch {
	case i >= 0:
		leg.violations[i].Count++
	case len(leg.violations) < maxViolations:
		v.Count = 1
		leg.violations = append(leg.violations, v)
	}
}

// Fill completes the XR part of each leg of a record.
func (c *Call) Fill(rec *record.Call) {
	for side := range rec.Legs {
		leg, xr := &c.ledgers[side], &rec.Legs[side].XR
		xr.Requested = append(xr.Requested, leg.requested...)
		xr.Injected = append(xr.Injected, leg.injected...)
		xr.Stripped = append(xr.Stripped, leg.stripped...)
		xr.Violations = append(xr.Violations, leg.violations...)
		if leg.notInjected != "" {
			xr.NotInjected = new(leg.notInjected)
		}
	}
}
