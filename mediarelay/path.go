package mediarelay

import (
	"cmp"
	"net/netip"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/store/record"
)

// path is where and how one side's media flowed.
type path struct {
	kind, direction, encryption string
	local, signalled, remote    netip.AddrPort
	refusal                     forward.Refusal
	// checked is true if ICE, and not latching, said where the peer was.
	checked bool
}

// rememberPaths keeps the addresses in use for the record, if the next state may lose them.
func (l *line) rememberPaths(next *lineState) {
	paths, ok := l.paths()
	if ok && (!next.agreed() || paths[Caller].remote.IsValid() || paths[Callee].remote.IsValid()) {
		l.former = new(paths)
	}
}

// paths returns the latest that is known of each side, if the line was ever open.
func (l *line) paths() (paths [2]path, ok bool) {
	if l.former != nil {
		paths = *l.former
	}
	if l.state == nil {
		return paths, l.former != nil
	}
	for _, side := range packet.Sides {
		p, own := &paths[side], l.state.peers[side].Media
		p.kind = cmp.Or(own, l.state.peers[side.Other()].Media).Kind
		p.encryption = l.encryption(side)
		p.local = netip.AddrPortFrom(l.session.relay.local(l.session.trunks[side]), l.link.Port(side))
		p.remote = cmp.Or(l.link.Source(side), p.remote)
		p.refusal, p.checked = l.link.Refusal(side), l.ends[side].followsChecks()
		if own != nil {
			p.signalled, p.direction = own.Addr, own.Direction.String()
		}
	}
	return paths, true
}

func (l *line) encryption(side packet.Side) string {
	switch cipher := l.wire(side).cipher; {
	case cipher != nil:
		return cmp.Or(cipher.Suite(), "no keys")
	case l.quality.Encrypted():
		return "end-to-end"
	default:
		return "none"
	}
}

// path returns the record of one side's media, if the line was ever open.
func (l *line) path(side packet.Side) (record.Media, bool) {
	paths, ok := l.paths()
	if !ok {
		return record.Media{}, false
	}
	p := paths[side]
	media := record.Media{
		Media:      p.kind,
		Local:      inrecord.Addr(p.local),
		Signalled:  inrecord.Addr(p.signalled),
		Remote:     inrecord.Addr(p.remote),
		Encryption: &p.encryption,
		RTCP:       new(l.rtcp[side]),
		Refused:    l.session.refused(side, p),
	}
	if p.direction != "" {
		media.Direction = &p.direction
	}
	if e := l.ends[side]; e != nil {
		media.ICE, media.DTLS = e.ice.record(), e.dtls.record()
	}
	return media, true
}
