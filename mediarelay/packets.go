package mediarelay

import (
	"errors"
	"net/netip"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// RTCP is a datagram between the relay and a peer, without any encryption.
type RTCP struct {
	At time.Time
	// Side is the peer that sent it or, if Injected, that the relay made it for.
	Side                Side
	Injected            bool
	Source, Destination netip.AddrPort
	// Data is valid only during the call that it is passed to.
	Data []byte
}

// RTP measures a packet.
func (l *line) RTP(from packet.Side, o *meter.Observation) {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	l.quality.RTP(from, o)
}

// Unsent notes that a packet which was measured did not leave for a side.
func (l *line) Unsent(to packet.Side, at time.Time) {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	if l.ends[to].wasConnecting(at) {
		l.quality.Withheld(to, at)
	} else {
		l.quality.Unsent(to, at, 1)
	}
}

// RTCP reads a datagram and returns what the other side is to get.
func (l *line) RTCP(from packet.Side, at time.Time, datagram []byte) []byte {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.state == nil {
		return nil
	}
	size := len(datagram)
	onward := datagram
	if cipher := l.wire(from).cipher; cipher != nil {
		var err error
		if datagram, err = cipher.OpenRTCP(nil, datagram); err != nil {
			s.relay.dropSRTCP(err)
			l.link.NoteBadRTCP(from)
			return nil
		}
		onward = compound.Renumber(datagram, cipher.Shift)
	}
	l.rtcp[from].Packets++
	l.rtcp[from].Bytes += int64(size)
	now, due := time.Now(), l.reports.Next()
	var out []byte
	if !s.contain(func() { out = l.reports.Relay(from, at, now, onward) }) {
		out = withoutXR(onward)
	}
	l.show(RTCP{At: at, Side: Side(from), Data: datagram})
	if !l.reports.Next().Equal(due) {
		s.schedule()
	}
	return l.sealRTCP(from.Other(), out)
}

// withoutXR returns the part of a datagram that no policy can forbid.
func withoutXR(datagram []byte) (rest []byte) {
	c := compound.Parse(datagram)
	if c.Encrypted {
		return datagram
	}
	for _, p := range c.Packets {
		if p.Type != rtcp.TypeExtendedReport {
			rest = append(rest, p.Raw...)
		}
	}
	return rest
}

// show gives a datagram its addresses, and passes it to OnRTCP.
func (l *line) show(d RTCP) {
	s := l.session
	if s.onRTCP == nil || l.quality.Encrypted() {
		return
	}
	local, source, destination := l.link.RTCPPath(packet.Side(d.Side))
	d.Source, d.Destination = source, local
	if d.Injected {
		d.Source, d.Destination = local, destination
	}
	s.contain(func() { s.onRTCP(d) })
}

// SendRTCP sends a report of the relay's own making.
func (l *line) SendRTCP(to packet.Side, datagram []byte) bool {
	if l.session.concluded != nil { // the last has been sent
		return false
	}
	sealed := l.sealRTCP(to, datagram)
	if sealed == nil || !l.link.SendRTCP(to, sealed) {
		return false
	}
	l.show(RTCP{At: time.Now(), Side: Side(to), Injected: true, Data: datagram})
	return true
}

// sealRTCP returns a datagram as a side is to be sent it; nil if it cannot be.
func (l *line) sealRTCP(to packet.Side, datagram []byte) []byte {
	cipher := l.wire(to).cipher
	if cipher == nil || len(datagram) == 0 {
		return datagram
	}
	sealed, err := cipher.SealRTCP(nil, datagram)
	if err != nil {
		l.session.relay.dropSRTCP(err)
		return nil
	}
	return sealed
}

// dropSRTCP counts a cipher's failure. Having no keys during a handshake is none.
func (r *Relay) dropSRTCP(err error) {
	if !errors.Is(err, forward.ErrNoKeys) {
		r.srtcpDropped.Inc()
	}
}
