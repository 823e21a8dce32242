package reports

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr"
)

// Relay reads a datagram that arrived from one side, and returns what is to be
// sent now to the other: the same bytes unless something must change, and nil
// if nothing is left.
func (l *Line) Relay(from packet.Side, arrived, now time.Time, datagram []byte) []byte {
	work := scratches.Get().(*scratch)
	defer scratches.Put(work)
	in := &work.compound
	before, _ := l.quality.Identity(from)
	wasEncrypted := l.quality.Encrypted()
	l.quality.Received(from, arrived, datagram, in)
	if in.Encrypted {
		return datagram
	}
	l.call.counters.malformed.Add(float64(in.Malformed))
	if wasEncrypted { // that stopped the reports
		l.replan(now)
	}
	to := from.Other()
	rulings := l.rule(work.rulings[:0], from, arrived, in)
	work.rulings = rulings
	l.account(from, now, rulings, in)

	if in.Malformed > 0 || slices.ContainsFunc(rulings, ruling.changes) || l.needsEdit(from, in) {
		datagram = l.rebuild(from, in, rulings, len(datagram))
		in.Load(datagram)
	}
	var longer []byte
	switch after, _ := l.quality.Identity(from); {
	case in.StartsWithReport() && l.quality.IsOwnReport(from, in.Packets[0]):
		l.sides[to].farEndReported = now
		if !before.Left || !after.Left {
			longer = l.appendReport(work, to, now, len(datagram))
		}
	case after.Left && !before.Left:
		longer = l.prependReport(work, to, now, datagram)
	}
	if longer != nil {
		datagram = longer
		in.Load(datagram)
	}
	l.quality.Sent(to, now, in)
	return datagram
}

// ruling is the fate of one block.
type ruling struct {
	block  xr.Block
	action action
	// out is what travels on if the block is forwarded: usually the block itself.
	out xr.Block
}

func (r ruling) changes() bool { return r.action != forwarded || len(r.out) != len(r.block) }

// rule decides the fate of each block of a compound, and appends them in order
// to rulings, which is empty.
func (l *Line) rule(rulings []ruling, from packet.Side, at time.Time, in *compound.Compound) []ruling {
	for _, p := range in.Packets {
		for _, b := range p.Blocks {
			r := ruling{block: b, out: b, action: removed}
			if b.Type() == xr.TypeDLRR {
				r.out = l.withoutOwnReplies(from, b)
			}
			if r.out == nil {
				r.action = consumed
			} else {
				r.action = l.ruleOn(from, at, p.Sender(), b)
			}
			rulings = append(rulings, r)
		}
	}
	l.keepCompanions(from, rulings)
	return rulings
}

// ruleOn decides a block's fate without regard to its companions.
func (l *Line) ruleOn(from packet.Side, at time.Time, sender uint32, b xr.Block) action {
	to, t := from.Other(), b.Type()
	if l.enforces(from, t) {
		return removed
	}
	passes := !l.enforces(to, t)
	switch t {
	case xr.TypeReferenceTime:
		if passes && l.answersQueries(to, at) {
			return forwarded
		}
		if l.takeQuery(from, at, sender, b) {
			return consumed
		}
		passes = passes && l.wanted(to, t)
	case xr.TypeDLRR:
		// A receiver whose block 4 was passed on has asked for the answer.
		passes = passes && (l.wanted(to, t) || !l.sides[from].farEndSent.last(xr.TypeReferenceTime).IsZero())
	default:
		// Beside ours under one SSRC, a block that tells nothing would wipe it out.
		useless := l.asPeer(to) && !l.informs(to, b) && l.makes(to, t)
		passes = passes && l.wanted(to, t) && !l.replaces(to, t) && !useless
	}
	if passes {
		return forwarded
	}
	return removed
}

// forbids returns the rule by which a side's trunk forbids a type, if any. An
// allow list forbids every type that has no token.
func (l *Line) forbids(side packet.Side, t xr.Type) (rule string, forbidden bool) {
	return l.call.policies[side].Forbids(quality.TokenName(t))
}

func (l *Line) enforces(side packet.Side, t xr.Type) bool {
	_, forbidden := l.forbids(side, t)
	return forbidden && !l.call.policies[side].Monitor
}

// wanted reports whether a side's SDP lets it be sent a type (RFC 3611 §5.1).
func (l *Line) wanted(to packet.Side, t xr.Type) bool {
	listed, token := l.sides[to].listed(), t.Token()
	switch {
	case token == "":
		return !listed.Present || listed.HasUnknown()
	case listed.Present:
		return hasToken(listed.Tokens, token)
	default:
		// Whatever the far end was asked for, it was the relay that asked.
		return hasToken(l.sides[to].Owed, token) || !hasToken(l.sides[to.Other()].Asked.Tokens, token)
	}
}

// replaces reports whether the relay's own blocks of a type displace the far end's.
func (l *Line) replaces(to packet.Side, t xr.Type) bool {
	return l.call.policies[to].Inject == sdpxr.InjectAlways && l.makes(to, t)
}

// makes reports whether the relay would send a side a type that the far end did not.
func (l *Line) makes(to packet.Side, t xr.Type) bool {
	return hasToken(l.sides[to].Injectable, t.Token()) && l.mayInject(to)
}

// informs reports whether a block tells a side any of what it asked about its own streams.
func (l *Line) informs(to packet.Side, b xr.Block) bool {
	if ssrc, ok := b.Source(); ok && !l.quality.HasStream(to, ssrc) {
		return false
	}
	owed := l.sides[to].Owed
	i := slices.IndexFunc(owed, func(t sdpxr.Token) bool { return t.Name == b.Type().Token() })
	return i < 0 || b.Answers(xr.Request{Token: owed[i].Name, Args: owed[i].Args})
}

// keepCompanions makes a block that others need go or stay with them, without
// being listed or allowed itself. Only a deny overrules that.
func (l *Line) keepCompanions(from packet.Side, rulings []ruling) {
	for i := range rulings {
		r := &rulings[i]
		var needed, neededOnward bool
		for _, other := range rulings {
			if other.block.Needs(r.block) {
				needed = true
				neededOnward = neededOnward || other.action == forwarded
			}
		}
		t := r.block.Type()
		switch {
		case neededOnward && !l.denies(from, t) && !l.denies(from.Other(), t):
			r.action = forwarded
		case needed && t.Token() == "":
			r.action = removed
		}
		if l.violates(from, t, needed) {
			rule, _ := l.forbids(from, t)
			l.call.noteViolation(from, record.Violation{
				Token: quality.TokenName(t), Rule: rule, In: "rtcp", Enforced: !l.call.policies[from].Monitor,
			})
		}
	}
}

func (l *Line) denies(side packet.Side, t xr.Type) bool {
	policy := l.call.policies[side]
	return !policy.Monitor && hasToken(policy.Deny, t.Token())
}

// violates reports whether sending a block broke the policy of the sender's own trunk.
func (l *Line) violates(from packet.Side, t xr.Type, isCompanion bool) bool {
	if isCompanion {
		return hasToken(l.call.policies[from].Deny, t.Token())
	}
	_, forbidden := l.forbids(from, t)
	return forbidden
}

// account counts the rulings, and notes which types the far end is sending.
func (l *Line) account(from packet.Side, now time.Time, rulings []ruling, in *compound.Compound) {
	receiver := &l.sides[from.Other()]
	for _, r := range rulings {
		t := r.block.Type()
		l.call.counters.count(t, r.action)
		switch {
		case r.action == removed:
			l.call.ledgers[from].stripped.AddBlock(r.block)
		case r.action == forwarded && t.Known() && slices.ContainsFunc(in.Usable, r.is) && l.informs(from.Other(), r.block):
			receiver.farEndSent.note(t, now)
		}
	}
}

func (r ruling) is(b xr.Block) bool { return &r.block[0] == &b[0] }
