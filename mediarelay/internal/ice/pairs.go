package ice

import (
	"net/netip"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
)

const (
	// maxPairs bounds the pairs of one leg, over all its forks and restarts.
	maxPairs = 32
	// nominationBurst is how long a peer that nominates every pair it checks
	// (RFC 5245 §8.1.1.2) takes over that. A later nomination is a change of mind.
	nominationBurst = time.Second
	// abandonedAfter is when a pair has missed two consent checks (RFC 7675 §5.1).
	abandonedAfter = 12 * time.Second
	// refreshingAfter is how long checks must go on to be consent checks, and not only the first ones.
	refreshingAfter = 4 * time.Second
)

// Pair is an address of the peer's from which a check has come to one of the relay's ports.
type Pair struct {
	Remote netip.AddrPort
	// Checked is when the latest check came.
	Checked time.Time
	// Refreshed is true if the peer has gone on checking, as one that asks for consent does.
	Refreshed bool
	Nominated bool

	peer      string
	component int
	priority  uint32
	selected  bool
	first     time.Time
}

// Pairs is the valid list of one leg. Each fork and each restart has its own fragment of the
// user name, its "peer", and so its own selected pairs. The relay's fragment is no guide, as a
// browser that restarts may go on checking with the old one.
// Components count from 0. The zero value is ready.
type Pairs struct{ list []*Pair }

// Note takes in a check that has been answered, and reports whether the list has changed
// in more than its times. The selected pairs of the peer in use are never forgotten.
func (ps *Pairs) Note(c Check, component int, from netip.AddrPort, inUse string, now time.Time) (changed bool) {
	p := ps.find(func(p *Pair) bool { return p.peer == c.Peer && p.component == component && p.Remote == from })
	var was Pair
	if p == nil {
		ps.makeRoom(inUse)
		p = &Pair{Remote: from, peer: c.Peer, component: component, first: now}
		ps.list = append(ps.list, p)
	} else {
		was = *p
	}
	p.Checked, p.priority = now, c.Priority
	p.Nominated = p.Nominated || c.Nominates
	p.Refreshed = p.Refreshed || now.Sub(p.first) >= refreshingAfter
	if current := ps.Selected(c.Peer, component); current == nil {
		p.selected = true
	} else if p.replaces(current, c.Nominates) {
		current.selected, p.selected = false, true
	}
	return was.Remote != p.Remote || was.Nominated != p.Nominated || was.Refreshed != p.Refreshed || was.selected != p.selected
}

// replaces reports whether a pair that has just been checked is to carry media instead of another.
func (p *Pair) replaces(current *Pair, nominates bool) bool {
	quiet := p.Checked.Sub(current.Checked)
	switch {
	case p.Nominated != current.Nominated:
		return p.Nominated
	case nominates || !p.Nominated:
		return p.priority > current.priority || quiet > nominationBurst
	default:
		return quiet > abandonedAfter
	}
}

// makeRoom forgets the pair that has gone longest without a check, if the list is full.
func (ps *Pairs) makeRoom(inUse string) {
	if len(ps.list) < maxPairs {
		return
	}
	slices.SortFunc(ps.list, func(a, b *Pair) int { return a.Checked.Compare(b.Checked) })
	oldest := max(slices.IndexFunc(ps.list, func(p *Pair) bool { return !p.selected || p.peer != inUse }), 0)
	ps.list = slices.Delete(ps.list, oldest, oldest+1)
}

func (ps *Pairs) find(match func(*Pair) bool) *Pair {
	if i := slices.IndexFunc(ps.list, match); i >= 0 {
		return ps.list[i]
	}
	return nil
}

// Selected returns the pair that is to carry media, or nil if no check has come. Until the
// peer nominates one it is the best so far, since browsers shake hands before they nominate.
func (ps *Pairs) Selected(peer string, component int) *Pair {
	return ps.find(func(p *Pair) bool { return p.selected && p.peer == peer && p.component == component })
}

// Sources returns the addresses from which media may come (RFC 8445 §12.2).
func (ps *Pairs) Sources(peer string, component int) (sources []netip.AddrPort) {
	for _, p := range ps.list {
		if p.peer == peer && p.component == component {
			sources = append(sources, p.Remote)
		}
	}
	return sources
}

// Successors returns the addresses of other peers' pairs that are newer than a pair, and than a time.
func (ps *Pairs) Successors(of *Pair, since time.Time) (sources []netip.AddrPort) {
	for _, p := range ps.list {
		if p.peer != of.peer && p.component == of.component && p.first.After(of.first) && p.first.After(since) {
			sources = append(sources, p.Remote)
		}
	}
	return sources
}

// Knows reports whether a check has come from an address, from any peer.
func (ps *Pairs) Knows(addr netip.AddrPort) bool {
	return ps.find(func(p *Pair) bool { return p.Remote == addr }) != nil
}

// Fields lists what is saved. Call [Pairs.Resume] after reading it.
func (ps *Pairs) Fields(o *saved.Object) {
	saved.Pointers(o, "pairs", &ps.list, maxPairs, func(p *Pair, o *saved.Object) {
		o.Has(saved.Fields{
			{"peer", &p.peer}, {"component", &p.component}, {"remote", &p.Remote}, {"priority", &p.priority},
			{"nominated", &p.Nominated}, {"selected", &p.selected}, {"refreshed", &p.Refreshed},
		})
	})
}

// Resume counts each restored pair as just checked: nobody was listening before.
func (ps *Pairs) Resume(now time.Time) {
	ps.list = slices.DeleteFunc(ps.list, func(p *Pair) bool { return p == nil })
	for _, p := range ps.list {
		p.first, p.Checked = now, now
	}
}

// Fields lists what is saved.
func (c *Credentials) Fields(o *saved.Object) {
	o.Has(saved.Fields{{"fragment", &c.Fragment}, {"password", &c.Password}})
}
