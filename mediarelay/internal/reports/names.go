package reports

import (
	"cmp"
	"slices"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
)

// maxLentNames is as many SSRCs as are followed on a line. The oldest gives way.
const maxLentNames = 16

// lentNames holds the CNAMEs that the relay gave to the far end's SSRCs before the
// far end had named them. Such a name stands for the rest of the call, as a
// receiver takes a second one for a collision (RFC 3550 §8.2).
type lentNames []lentName

type lentName struct {
	ssrc  uint32
	cname string
}

// of returns "" for an SSRC that was lent no name.
func (n lentNames) of(ssrc uint32) string {
	if i := slices.IndexFunc(n, func(lent lentName) bool { return lent.ssrc == ssrc }); i >= 0 {
		return n[i].cname
	}
	return ""
}

// invented returns the relay's own name if a side knows the far end by it, and
// otherwise "". All the far end's SSRCs then take it, or they could not be
// played in sync.
func (c *Call) invented(to packet.Side) string {
	if slices.ContainsFunc(c.lent[to], func(lent lentName) bool { return lent.cname == c.cname }) {
		return c.cname
	}
	return ""
}

// identity returns whom a packet of our making is to be from, and whether that is
// the far end.
func (l *Line) identity(to packet.Side) (as quality.Identity, borrowed bool) {
	far := to.Other()
	as, known := l.quality.Identity(far)
	if !known || !l.asPeer(to) {
		return quality.Identity{SSRC: l.ssrc, CNAME: l.call.cname}, false
	}
	as.CNAME = l.forwardedName(far, as.SSRC, cmp.Or(as.CNAME, l.sides[far].Media.CNAME, l.quality.CNAME(far), l.call.cname))
	return as, true
}

// lend notes a name that a side has been sent, unless the far end gave it.
func (l *Line) lend(to packet.Side, as quality.Identity) {
	lent := &l.call.lent[to]
	if given, _ := l.quality.Identity(to.Other()); given.CNAME == "" && lent.of(as.SSRC) == "" {
		*lent = append((*lent)[max(len(*lent)+1-maxLentNames, 0):], lentName{as.SSRC, as.CNAME})
	}
}

// forwardedName returns the name by which the other side is to know a source.
func (l *Line) forwardedName(from packet.Side, ssrc uint32, cname string) string {
	to := from.Other()
	if l.quality.IsSource(from, ssrc) {
		cname = cmp.Or(l.call.invented(to), cname)
	}
	return cmp.Or(l.call.lent[to].of(ssrc), cname)
}

func (l *Line) needsRenaming(from packet.Side, p compound.Packet) bool {
	if p.Type != rtcp.TypeSourceDescription || len(l.call.lent[from.Other()]) == 0 {
		return false
	}
	for ssrc, cname := range p.CNAMEs() {
		if l.forwardedName(from, ssrc, cname) != cname {
			return true
		}
	}
	return false
}
