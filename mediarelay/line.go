package mediarelay

import (
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// line is one media line of a session. The session's mu guards it.
type line struct {
	session *Session
	// link is nil while the line holds no ports.
	link *forward.Link
	// state is nil while the line is closed.
	state   *lineState
	quality *quality.Line
	reports *reports.Line
	// paths outlive the link, for the record. They are nil until it has opened.
	paths *[2]path
}

// lineState is what negotiation has settled for a line. It is never changed, so
// that it can be kept for a rollback.
type lineState struct {
	// peers holds each side's SDP and terms. Until the first answer, the
	// answerer's Media is nil.
	peers [2]reports.Peer
}

// path is where one side's media flowed.
type path struct {
	kind                     string
	local, signalled, remote netip.AddrPort
}

func newLine(s *Session) *line {
	measured := s.quality.AddLine()
	return &line{session: s, quality: measured, reports: s.reports.AddLine(measured)}
}

func agreedState(offerer packet.Side, offered, answered *sdpxr.Media, o *sdpxr.Offer, a *sdpxr.Agreement) *lineState {
	var state lineState
	state.peers[offerer] = reports.Peer{Media: offered, Terms: a.Offerer, Asked: a.Forward}
	state.peers[offerer.Other()] = reports.Peer{Media: answered, Terms: a.Answerer, Asked: o.Forward}
	return &state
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

// open takes ports, unless the line has them.
func (l *line) open() (err error) {
	if l.link != nil {
		return nil
	}
	s := l.session
	local := [2]netip.Addr{s.relay.local(s.trunks[Caller]), s.relay.local(s.trunks[Callee])}
	l.link, err = s.relay.forwarder.Open(local, l)
	return err
}

// offered takes note of an offer for this line. An agreed line keeps its state,
// because the offer may yet be refused.
func (l *line) offered(now time.Time, from packet.Side, media *sdpxr.Media, o *sdpxr.Offer) {
	if l.state.agreed() {
		l.quality.Offer(from, media)
		return
	}
	var state lineState
	state.peers[from] = reports.Peer{Media: media, Terms: o.Offerer}
	state.peers[from.Other()] = reports.Peer{Asked: o.Forward}
	l.enter(now, &state)
}

// enter makes forwarding, measuring and reporting follow a state.
func (l *line) enter(now time.Time, state *lineState) {
	l.notePaths()
	l.state = state
	var peers [2]reports.Peer
	if state != nil {
		peers = state.peers
	}
	l.quality.Describe(now, [2]*sdpxr.Media{peers[packet.Caller].Media, peers[packet.Callee].Media})
	l.reports.Describe(now, peers)
	l.configure()
}

// configure tells the link whom to accept packets from and where to send them.
func (l *line) configure() {
	if l.link == nil {
		return
	}
	for _, side := range packet.Sides {
		l.link.Configure(side, l.peer(side))
	}
}

func (l *line) peer(side packet.Side) forward.Peer {
	if l.state == nil {
		return forward.Peer{}
	}
	s, trunk := l.session, l.session.trunks[side]
	peer := forward.Peer{
		Signalling: s.signalling[side],
		Advertised: s.relay.advertised(trunk),
		Latch:      latchModes[trunk.Latch],
	}
	own, far := l.state.peers[side].Media, l.state.peers[side.Other()].Media
	if own == nil {
		peer.Opaque = !far.RTP
		return peer
	}
	peer.RTP, peer.RTCP, peer.Opaque = own.Addr, own.RTCP, !own.RTP
	// RFC 5761 §5.1.1: multiplexing needs both the offer and the answer.
	peer.Mux = own.Mux && far != nil && far.Mux
	return peer
}

// RTP measures a packet that has been forwarded.
func (l *line) RTP(from packet.Side, o *meter.Observation) {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	l.quality.RTP(from, o)
}

// RTCP reads a datagram and returns what the other side is to get.
func (l *line) RTCP(from packet.Side, at time.Time, datagram []byte) []byte {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	now, due := time.Now(), l.reports.Next()
	out := l.reports.Relay(from, at, now, datagram)
	if !l.reports.Next().Equal(due) {
		l.session.schedule(now)
	}
	return out
}

// sendReports sends each side the report that is due, if any.
func (l *line) sendReports(now time.Time) {
	if l.link != nil {
		l.reports.SendDue(now, l.link)
	}
}

func (l *line) sendLastReports(now time.Time) {
	if l.link != nil {
		l.reports.SendLast(now, l.link)
	}
}

// notePaths remembers the addresses that are in use.
func (l *line) notePaths() {
	if l.state == nil {
		return
	}
	if l.paths == nil {
		l.paths = new([2]path)
	}
	for _, side := range packet.Sides {
		p := &l.paths[side]
		p.local = netip.AddrPortFrom(l.session.relay.local(l.session.trunks[side]), l.link.Port(side))
		if media := l.state.peers[side].Media; media != nil {
			p.kind, p.signalled = media.Kind, media.Addr
		} else {
			p.kind = l.state.peers[side.Other()].Media.Kind
		}
		if source := l.link.Source(side); source.IsValid() {
			p.remote = source
		}
	}
}

// path returns the record of one side's addresses, if the line was ever open.
func (l *line) path(side packet.Side) (record.Media, bool) {
	l.notePaths()
	if l.paths == nil {
		return record.Media{}, false
	}
	p := l.paths[side]
	return record.Media{Media: p.kind, Local: known(p.local), Signalled: known(p.signalled), Remote: known(p.remote)}, true
}

func known(addr netip.AddrPort) *string {
	if !addr.IsValid() {
		return nil
	}
	return new(addr.String())
}
