package mediarelay

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// RTP measures a packet that has been forwarded.
func (l *line) RTP(from packet.Side, o *meter.Observation) {
	l.session.mu.Lock()
	defer l.session.mu.Unlock()
	l.quality.RTP(from, o)
}

// RTCP reads a datagram and returns what the other side is to get.
func (l *line) RTCP(from packet.Side, at time.Time, datagram []byte) []byte {
	s := l.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if l.state == nil {
		return nil
	}
	if cipher := l.wire(from).cipher; cipher != nil {
		var err error
		if datagram, err = cipher.OpenRTCP(nil, datagram); err != nil {
			s.relay.srtcpDropped.Inc()
			return nil
		}
	}
	now, due := time.Now(), l.reports.Next()
	out := l.reports.Relay(from, at, now, datagram)
	if !l.reports.Next().Equal(due) {
		s.schedule(now)
	}
	return l.sealRTCP(from.Other(), out)
}

// SendRTCP sends a report of the relay's own making.
func (l *line) SendRTCP(to packet.Side, datagram []byte) bool {
	datagram = l.sealRTCP(to, datagram)
	return datagram != nil && l.link.SendRTCP(to, datagram)
}

// sealRTCP returns a datagram as a side is to be sent it; nil if it cannot be.
func (l *line) sealRTCP(to packet.Side, datagram []byte) []byte {
	cipher := l.wire(to).cipher
	if cipher == nil || len(datagram) == 0 {
		return datagram
	}
	sealed, err := cipher.SealRTCP(nil, datagram)
	if err != nil {
		l.session.relay.srtcpDropped.Inc()
		return nil
	}
	return sealed
}
