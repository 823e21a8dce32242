package mediarelay

import (
	"cmp"
	"fmt"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/store/record"
)

// refused returns the record of the RTP that was dropped while a side sent none, or nil.
func (s *Session) refused(side packet.Side, p path) *record.Refused {
	if p.refusal == (forward.Refusal{}) {
		return nil
	}
	return &record.Refused{From: p.refusal.From.String(), Packets: int64(p.refusal.Packets), Remedy: s.remedy(side, p)}
}

// remedy names the strictest latch mode that would have taken a refused source.
func (s *Session) remedy(side packet.Side, p path) string {
	trunk, inUse := s.trunks[side], s.transports[side].Latch
	host, wanted := p.refusal.From.Addr(), LatchAny
	switch {
	case inUse == LatchOff && (host == p.signalled.Addr() || host == s.signalling[side]):
		wanted = LatchSignalled
	case p.remote.IsValid():
		wanted = LatchHandover
	case forward.Private(p.signalled.Addr()) && inUse != LatchNAT:
		wanted = LatchNAT
	}
	switch {
	case p.checked:
		return "if that is the peer, it must pass an ICE check from there"
	case wanted == inUse:
		return "if that is the peer, it must give that address in a new offer"
	case wanted == trunk.Latch:
		return fmt.Sprintf("if that is the peer, drop the flag that overrides trunks.%s.media.latch", trunk.Name)
	}
	return fmt.Sprintf("if that is the peer, set trunks.%s.media.latch to %s", trunk.Name, wanted)
}

// noteRefusal is called by a link, under its lock.
func (s *Session) noteRefusal() {
	s.noteChange()
	go func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.logRefusals()
	}()
}

// logRefusals warns of each side's refused RTP, once in a session. The caller holds mu.
func (s *Session) logRefusals() {
	for _, l := range s.lines {
		paths, _ := l.paths()
		for _, side := range packet.Sides {
			if r := s.refused(side, paths[side]); r != nil && !s.warned[side] {
				s.warned[side] = true
				s.relay.log.Warn("no media from a peer, while RTP from another address is refused",
					"id", cmp.Or(s.logID, s.id), "leg", side.String(), "trunk", s.trunks[side].Name,
					"sdp", *cmp.Or(inrecord.Addr(paths[side].signalled), new("none")), "refused", r.From, "remedy", r.Remedy)
			}
		}
	}
}
