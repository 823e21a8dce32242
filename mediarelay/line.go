package mediarelay

import (
	"cmp"
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// line is one media line of a session. The session's mu guards it.
type line struct {
	session *Session
	quality *quality.Line
	reports *reports.Line
	// link is nil while the line holds no ports.
	link *forward.Link
	// state is nil while the line is closed.
	state *lineState
	// keyings is nil until a leg has keys by SDES.
	keyings *[2]sdesKeying
	// ends has nil for a leg that needs no endpoint.
	ends [2]*endpoint
	// former keeps the addresses of an earlier state for the record; nil if none is needed.
	former *[2]path
	// moving is the RTP address in an offer from mover that awaits its answer.
	moving netip.AddrPort
	mover  packet.Side
	// rtcp counts what each side has sent.
	rtcp [2]record.Traffic
}

// lineState is what negotiation has settled for a line. It is never changed, so
// that it can be kept for a rollback.
type lineState struct {
	// peers holds each side's SDP and terms. Until the first answer, the
	// answerer's Media is nil.
	peers [2]reports.Peer
	wires [2]wire
}

func (s *Session) addLine() *line {
	l := &s.first
	if len(s.lines) > 0 {
		l = new(line)
	}
	s.lines = append(s.lines, l)
	l.session, l.quality = s, s.quality.AddLine()
	l.reports = s.reports.AddLine(l.quality)
	return l
}

// sdes returns a leg's keying by SDES.
func (l *line) sdes(side packet.Side) *sdesKeying {
	if l.keyings == nil {
		l.keyings = &[2]sdesKeying{newSDESKeying(l.session.noteChange), newSDESKeying(l.session.noteChange)}
	}
	return &l.keyings[side]
}

func (st *lineState) agreed() bool {
	return st != nil && st.peers[packet.Caller].Media != nil && st.peers[packet.Callee].Media != nil
}

// twoWay reports whether the line is agreed and neither side has it on hold.
func (st *lineState) twoWay() bool {
	return st.agreed() &&
		st.peers[packet.Caller].Media.Direction == sdpxr.SendRecv &&
		st.peers[packet.Callee].Media.Direction == sdpxr.SendRecv
}

// open takes each side's port, or any for 0, unless the line has ports.
func (l *line) open(ports [2]uint16) (err error) {
	if l.link != nil {
		return nil
	}
	s := l.session
	spec := forward.Spec{Call: s.id, OnLatch: s.noteChange, OnRefusal: s.noteRefusal}
	for side, port := range ports {
		spec.Local[side] = netip.AddrPortFrom(s.relay.local(s.trunks[side]), port)
	}
	l.link, err = s.relay.forwarder.Open(spec, l)
	return err
}

// offered takes note of an offer for this line. An agreed line keeps its state,
// because the offer may yet be refused.
func (l *line) offered(now time.Time, from packet.Side, o *lineOffer) {
	if l.state.agreed() || o.wire.awaitsKeys() {
		l.quality.Offer(from, o.media)
		l.moving, l.mover = o.media.Addr, from
		l.configure()
		return
	}
	var state lineState
	state.peers[from] = reports.NewPeer(o.media, o.xr.Offerer, sdpxr.Attribute{})
	state.peers[from.Other()] = reports.Peer{Asked: o.xr.Forward}
	l.enter(now, &state)
}

// enter makes forwarding, measuring and reporting follow a state.
func (l *line) enter(now time.Time, state *lineState) {
	if state == nil && l.link != nil {
		l.session.contain(func() { l.reports.SendLast(now, l) })
	}
	l.rememberPaths(state)
	l.state, l.moving = state, netip.AddrPort{}
	var peers *[2]reports.Peer
	var media [2]*sdpxr.Media
	if state != nil {
		peers, media = &state.peers, [2]*sdpxr.Media{state.peers[packet.Caller].Media, state.peers[packet.Callee].Media}
	}
	l.quality.Describe(now, media)
	l.reports.Describe(now, peers)
	for e := range l.endpoints {
		e.enter(now)
	}
	l.configure()
	for e := range l.endpoints {
		e.advanceDTLS(now)
		e.deliverEarly()
	}
}

// configure tells the link whom to accept packets from and where to send them.
func (l *line) configure() {
	if l.link == nil {
		return
	}
	for _, side := range packet.Sides {
		l.link.Configure(side, l.ends[side].steer(l.peer(side)))
	}
}

func (l *line) peer(side packet.Side) forward.Peer {
	if l.state == nil {
		return forward.Peer{}
	}
	s, w := l.session, l.state.wires[side]
	peer := forward.Peer{
		Signalling: s.signalling[side],
		Advertised: s.advertised(side),
		Latch:      forward.Latch(s.transports[side].Latch),
		Mux:        w.mux,
		Cipher:     w.cipher,
	}
	if side == l.mover {
		peer.Offered = l.moving
	}
	own := l.state.peers[side].Media
	if own == nil {
		peer.Opaque = !l.state.peers[side.Other()].Media.RTP
		return peer
	}
	peer.RTP, peer.RTCP, peer.Opaque = own.Addr, own.RTCP, !own.RTP
	if s.transports[side].NAT && peer.Signalling.IsValid() && !own.Addr.Addr().IsUnspecified() {
		peer.RTP = netip.AddrPortFrom(peer.Signalling, own.Port)
		peer.RTCP = netip.AddrPortFrom(peer.Signalling, cmp.Or(own.RTCP.Port(), own.Port+1))
	}
	return peer
}
