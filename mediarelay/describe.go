package mediarelay

import (
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// describeOffer adds what the relay says of itself to an offer's edits: ICE, DTLS, mid and BUNDLE.
func (s *Session) describeOffer(o *offer, media []sdpxr.Media, edits []sdpxr.Edit) {
	to := o.from.Other()
	forBrowser := false
	for i, offered := range o.lines {
		if offered == nil {
			continue
		}
		l, w := s.lines[i], &offered.wire
		for e := range l.endpoints {
			if l.state.agreed() { // the forks of the last offer are over
				e.forks = nil
			}
		}
		if w.sentICE {
			e, staysMuxed := l.endpoint(to), l.wire(to).mux && w.offersMux(&media[i])
			e.describeICE(&edits[i], e.ownCredentials(), media[i].RTP && !staysMuxed)
		}
		if w.sentFingerprint {
			e := l.endpoint(to)
			e.describeDTLS(&edits[i], "actpass", e.ownID()) // RFC 8842 §5.2, §5.5
			e.awaitsAnswer = true
		}
		forBrowser = forBrowser || w.sentICE && w.sentFingerprint
	}
	s.offerMIDs(o.from, media, edits, forBrowser || s.transports[to].MID)
	if forBrowser { // It may insist on a group (RFC 9429 §4.1.1), but takes no new one later.
		s.bundle(to, edits, func(e *endpoint) bool { return e.bundled || !e.line.state.agreed() && len(media) == 1 })
	}
}

func (o wireOffer) offersMux(m *sdpxr.Media) bool {
	return o.sent == nil && m.Mux || o.sent != nil && o.sent.Mux
}

// offerMIDs notes the offerer's names for its lines, and keeps those that the other side knows.
func (s *Session) offerMIDs(from packet.Side, media []sdpxr.Media, edits []sdpxr.Edit, generate bool) {
	to := from.Other()
	for i := range media {
		l, m := s.lines[i], &media[i]
		if m.MID != "" || l.ends[from] != nil {
			e := l.endpoint(from)
			e.mid, e.bundled = strings.Clone(m.MID), m.Bundled
		}
		// A closed line may be used again under a new name.
		if m.MID != "" && (l.state == nil || l.endpoint(to).mid == "") {
			l.endpoint(to).mid = l.ends[from].mid
		}
	}
	for i, l := range s.lines[:len(media)] {
		if generate && l.endpoint(to).mid == "" {
			l.ends[to].mid = s.unusedMID(to)
		}
		edits[i].MID = l.midFor(to, &media[i])
	}
}

func (s *Session) unusedMID(side packet.Side) string {
	for n := 0; ; n++ {
		mid := strconv.Itoa(n)
		if !slices.ContainsFunc(s.lines, func(l *line) bool { return l.ends[side] != nil && l.ends[side].mid == mid }) {
			return mid
		}
	}
}

// midFor returns the name by which a side knows the line; "" if the SDP needs no change.
func (l *line) midFor(side packet.Side, m *sdpxr.Media) string {
	if e := l.ends[side]; e != nil && e.mid != m.MID {
		return e.mid
	}
	return ""
}

// bundle puts the first enabled line that is wanted into a group of its own. Each
// line has its own ports, so no group can hold more.
func (s *Session) bundle(to packet.Side, edits []sdpxr.Edit, wanted func(*endpoint) bool) {
	for i, l := range s.lines[:min(len(edits), len(s.lines))] {
		if e := l.ends[to]; e != nil && edits[i].Port != 0 && wanted(e) {
			edits[i].SessionAttributes = append(edits[i].SessionAttributes, "group:BUNDLE "+e.mid)
			return
		}
	}
}

// answerICE settles ICE on both legs.
func (l *line) answerICE(o wireOffer, m *sdpxr.Media, wires *[2]wire) {
	if answerer := o.from.Other(); o.sentICE && m.ICE != nil {
		wires[answerer].ice = l.endpoint(answerer).agreeICE(m.ICE, false)
	}
	if o.ice != nil && l.session.transports[o.from].ICE != ICEOff {
		wires[o.from].ice = l.endpoint(o.from).agreeICE(o.ice, true)
	}
}

// describeAnswer is like describeOffer, for an answer that the lines have entered.
func (s *Session) describeAnswer(to packet.Side, media []sdpxr.Media, edits []sdpxr.Edit) {
	for i, l := range s.lines[:min(len(media), len(s.lines))] {
		e, w := l.ends[to], l.wire(to)
		if answerer := l.ends[to.Other()]; answerer != nil {
			answerer.bundled = media[i].Bundled
			edits[i].NoMID = e == nil || e.mid == "" // an answer's are the offer's (RFC 5888 §9.1)
		}
		edits[i].MID = l.midFor(to, &media[i])
		if w.ice != nil {
			e.describeICE(&edits[i], w.ice.own, media[i].RTP && !w.mux)
		}
		if a := w.association(); a != nil {
			setup := "passive"
			if a.Client {
				setup = "active"
			}
			e.describeDTLS(&edits[i], setup, a.OwnID)
		}
	}
	s.bundle(to, edits, func(e *endpoint) bool { return e.bundled && (e.terms != nil || e.association != nil) })
}
