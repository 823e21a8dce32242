package reports

import (
	"slices"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr"
)

// needsEdit reports whether a compound would give away, to either peer, that the
// relay has spoken in a peer's name.
func (l *Line) needsEdit(from packet.Side, in *compound.Compound) bool {
	return slices.ContainsFunc(in.Packets, func(p compound.Packet) bool {
		return l.echoesStandIn(from, p) || l.needsRenaming(from, p)
	})
}

// rebuild returns a compound's well-formed packets, edited and with only the
// forwarded blocks, given a ruling for each block in order and the datagram's size.
func (l *Line) rebuild(from packet.Side, in *compound.Compound, rulings []ruling, size int) []byte {
	out := make([]byte, 0, size)
	for _, p := range in.Packets {
		own := rulings[:len(p.Blocks)]
		rulings = rulings[len(p.Blocks):]
		switch {
		case l.echoesStandIn(from, p):
			out = p.AppendWithoutEchoes(out, l.sides[from].standIns.has)
		case l.needsRenaming(from, p):
			out = p.AppendRenamed(out, func(ssrc uint32, cname string) string { return l.forwardedName(from, ssrc, cname) })
		case p.Type == rtcp.TypeExtendedReport && (p.Damaged || slices.ContainsFunc(own, ruling.changes)):
			out = p.AppendWithBlocks(out, forwardedBlocks(own))
		default:
			out = append(out, p.Raw...)
		}
	}
	if len(out) == 0 {
		return nil
	}
	return out
}

func forwardedBlocks(rulings []ruling) (kept []xr.Block) {
	for _, r := range rulings {
		if r.action == forwarded {
			kept = append(kept, r.out)
		}
	}
	return kept
}
