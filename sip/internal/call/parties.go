package call

import (
	"slices"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/role"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// legView is a copy of what other goroutines than the call's need to know of a leg.
type legView struct {
	trunk               *trunk.Trunk
	localTag, remoteTag string
	target, remote      string
	flow                transport.Flow
}

// publish lets other goroutines see the call's dialogs as they now are.
func (c *Call) publish() {
	views := make([][2]legView, len(c.dialogs))
	for i, d := range c.dialogs {
		for s := range d.legs {
			l := &d.legs[s]
			views[i][s] = legView{c.trunks[s], l.LocalTag, l.RemoteTag, l.Target, l.Remote, l.Flow}
		}
	}
	c.published.Store(&views)
}

// views returns what was last published.
func (c *identity) views() [][2]legView {
	if views := c.published.Load(); views != nil {
		return *views
	}
	return nil
}

// Parties is a [role.Parties].
//
// The to-tag of Replaces is that of the party whose dialog is meant (RFC 3891 §3).
// Where that tag is the SBC's, the party is the peer on the call's other leg.
func (t *Table) Parties(replaces string) []role.Party {
	callID, params := sipmsg.SplitParams(replaces)
	toTag, _ := params.Get("to-tag")
	fromTag, _ := params.Get("from-tag")
	var beyond, named, others []role.Party // in a spiral, one dialog is a leg of two calls
	t.mu.RLock()
	defer t.mu.RUnlock()
	for _, key := range possibleKeys(callID, [2]string{toTag, fromTag}) {
		for _, c := range t.calls[key] {
			for _, legs := range c.views() {
				party := func(s side) role.Party { return c.party(&legs, s, params) }
				switch l := &legs[key.side]; {
				case c.ended.Load():
				case l.localTag == toTag && l.remoteTag == fromTag:
					beyond, others = append(beyond, party(key.side.Other())), append(others, party(key.side))
				case l.localTag == fromTag && l.remoteTag == toTag:
					named, others = append(named, party(key.side)), append(others, party(key.side.Other()))
				}
			}
		}
	}
	if others == nil {
		return nil
	}
	return slices.Concat(beyond, named, others)
}

// party describes the peer on one side of a dialog. params are those of Replaces, such as early-only.
func (c *identity) party(legs *[2]legView, s side, params sipmsg.Params) role.Party {
	name := func(of side, toTag, fromTag string) string {
		return c.keys[of].callID + string(params.With("to-tag", toTag).With("from-tag", fromTag))
	}
	l := &legs[s]
	p := role.Party{Trunk: l.trunk.Name, Flow: l.flow, Contact: l.target, Address: l.remote, Replaces: name(s, l.remoteTag, l.localTag)}
	p.Alias = p.Replaces
	if s == caller {
		p.Alias = name(callee, legs[callee].localTag, legs[callee].remoteTag)
	}
	return p
}
