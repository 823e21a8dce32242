package sdpxr

import (
	"slices"

	"github.com/xrsbc/xrsbc/xr"
)

// Terms is where one peer stands on one media line. Its lists may share memory,
// with each other and with the policy, and must not be changed.
type Terms struct {
	// Listed is the attribute as the peer wrote it.
	Listed Attribute
	// Requested is the part of Listed that counts, given the offer's direction.
	Requested []Token
	// Owed is the part of Requested that the peer's own trunk admits or, for
	// a peer without the attribute, that trunk's unsolicited tokens.
	Owed []Token
	// Injectable is the part of Owed that the relay can make. It is empty if
	// the peer's trunk has [InjectOff], or the media is encrypted.
	Injectable []Token
	// Stripped names the listed tokens that were not passed on.
	Stripped   []string
	Violations []Violation
}

// RoundTrip returns the peer's rcvr-rtt token if it has undertaken to answer
// block 4, and its trunk admits that. See [Token.SenderOnly].
func (t Terms) RoundTrip() (Token, bool) {
	i := index(t.Listed.Tokens, rcvrRTT)
	if i < 0 || !has(t.Owed, rcvrRTT) {
		return Token{}, false
	}
	return t.Listed.Tokens[i], true
}

// Offer is one media line between its offer and its answer.
type Offer struct {
	// Forward is the attribute to send to the answerer.
	Forward Attribute
	// Offerer is settled already: no answer changes it.
	Offerer Terms

	direction         Direction
	active            bool
	offerer, answerer *Policy
}

// Agreement is one media line after its answer.
type Agreement struct {
	// Forward is the attribute to send to the offerer.
	Forward           Attribute
	Offerer, Answerer Terms
}

// Negotiate applies the policies of the two peers' trunks to one media line of
// an offer. A line that is disabled or is not RTP has no attribute and no terms.
// On an encrypted line tokens are filtered but none is added, since the relay
// can neither read nor send reports; one that holds the keys clears Encrypted.
//
// The only error is a [*MissingError]. The Offer is returned even then, so
// that its violations can be recorded.
func Negotiate(offer Media, offerer, answerer *Policy) (*Offer, error) {
	o := &Offer{direction: offer.Direction, active: offer.carriesRTP(), offerer: offerer, answerer: answerer}
	if !o.active {
		return o, nil
	}
	// RFC 3611 §5.2: whoever may send RTP may ask for reports on it.
	r := reading{asks: none, passes: all, adds: none}
	switch o.direction {
	case SendRecv, SendOnly:
		r.sends, r.asks, r.adds = true, all, all
	case RecvOnly: // the list is of what can be sent
		r.adds = answerer.injects
	}
	var err error
	o.Offerer, o.Forward, err = r.apply(offer, offerer, answerer)
	return o, err
}

// Answer completes the negotiation. It leaves the Offer as it was, so each
// fork of a call may answer in turn. If the answer refuses the line, nothing
// is owed to either peer.
//
// The only error is a [*MissingError], and the Agreement is returned even then.
func (o *Offer) Answer(answer Media) (*Agreement, error) {
	a := &Agreement{Offerer: o.Offerer}
	if !o.active || !answer.carriesRTP() {
		a.Offerer.Owed, a.Offerer.Injectable = nil, nil
		return a, nil
	}
	r := reading{asks: none, passes: all, adds: none}
	switch o.direction {
	case SendRecv:
		r.sends, r.asks, r.adds = true, all, all
	case RecvOnly: // the answer picks from what was offered
		r.sends, r.asks, r.passes = true, in(o.Forward), in(o.Offerer.Listed)
	}
	var err error
	a.Answerer, a.Forward, err = r.apply(answer, o.answerer, o.offerer)
	a.Forward.Present = a.Forward.Present || o.Offerer.Listed.Present
	return a, err
}

// reading is what the unilateral tokens of an offer or answer mean under the
// offer's direction. The collaborative token means the same under all four.
type reading struct {
	sends  bool   // the writer may send RTP, so there can be reports on it
	asks   filter // the writer's tokens that are requests
	passes filter // the writer's tokens that the reader may see
	adds   filter // the tokens of the reader's trunk that are added
}

// apply returns the terms of the peer that wrote m, and the attribute for the
// peer that is to read it.
func (r reading) apply(m Media, writer, reader *Policy) (Terms, Attribute, error) {
	listed := m.XR
	terms := Terms{Listed: listed, Requested: keep(listed.Tokens, r.asks.orCollaborative)}
	wanted := terms.Requested
	if !listed.Present {
		wanted = keep(writer.Unsolicited, func(t Token) bool { return r.sends || t.collaborative() })
	}
	terms.Owed = keep(wanted, writer.admits)

	var forward []Token
	for _, t := range listed.Tokens {
		if writer.admits(t) && reader.admits(t) && r.passes.orCollaborative(t) {
			forward = append(forward, t)
		} else {
			terms.Stripped = append(terms.Stripped, t.Name)
		}
	}
	if !m.Encrypted {
		terms.Injectable = keep(terms.Owed, writer.injects)
		for _, t := range keep(keep(reader.Request, reader.admits), r.adds.orCollaborative) {
			// To add the collaborative token is to promise that the relay will answer.
			if !t.collaborative() || reader.injects(t) {
				forward = unite(forward, t)
			}
		}
	}

	var err error
	terms.Violations, err = writer.judge(listed.Tokens)
	return terms, Attribute{Present: listed.Present || len(forward) > 0, Tokens: forward}, err
}

// injects reports whether the relay would make t's blocks for the trunk's peers.
func (p *Policy) injects(t Token) bool { return p.Inject != InjectOff && xr.Makes(t.Name) }

type filter func(Token) bool

func all(Token) bool  { return true }
func none(Token) bool { return false }

func in(a Attribute) filter {
	return func(t Token) bool { return has(a.Tokens, t.Name) }
}

func (f filter) orCollaborative(t Token) bool { return t.collaborative() || f(t) }

// keep shares list if all of it passes, as it mostly does.
func keep(list []Token, f filter) []Token {
	fails := func(t Token) bool { return !f(t) }
	if slices.ContainsFunc(list, fails) {
		list = slices.DeleteFunc(slices.Clone(list), fails)
	}
	if len(list) == 0 {
		return nil
	}
	return slices.Clip(list)
}
