package mediarelay

import (
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// Totals is what a relay has done since it started, and the state of its ports.
type Totals struct {
	// Kernel and Userspace count the packets forwarded, and Dropped the others but keep-alives.
	Kernel, Userspace, Dropped int64
	// MinPort and MaxPort bound the ports in use, and Free counts those of each address that are not taken.
	MinPort, MaxPort int
	Free             map[netip.Addr]int
}

// Totals returns the figures so far.
func (r *Relay) Totals() Totals { return Totals(r.forwarder.Totals()) }

// LineStatus is what the record leaves out about one leg of an open media line.
type LineStatus struct {
	// Profile is "RTP/AVP" or the like; empty if the line is not RTP, or the peer has sent no SDP.
	Profile   string
	Mux       bool
	RTP, RTCP PortStatus
}

// PortStatus describes one of the relay's ports.
type PortStatus struct {
	// Signalled is the peer's address by its SDP, and Remote where its packets come from, as far as is known.
	Local, Signalled, Remote netip.AddrPort
	// Heard is when the peer last sent to the port; zero if it has not.
	Heard time.Time
	// Errors counts the datagrams that were not forwarded, keep-alives aside.
	Errors int64
}

// Status returns an entry for each [record.Leg.Media] of the caller, and of the callee. It
// is zero for a line that has been closed.
func (s *Session) Status() (lines [2][]LineStatus) {
	s.control.Lock()
	defer s.control.Unlock()
	s.collect()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.lines {
		for _, side := range packet.Sides {
			if l.state != nil {
				lines[side] = append(lines[side], l.status(side))
			} else if l.former != nil {
				lines[side] = append(lines[side], LineStatus{})
			}
		}
	}
	return lines
}

func (l *line) status(side packet.Side) LineStatus {
	w, ports := l.wire(side), l.link.Ports(side)
	status := LineStatus{Mux: w.mux, RTP: PortStatus(ports[0]), RTCP: PortStatus(ports[1])}
	if m := l.state.peers[side].Media; m != nil && m.RTP {
		transport := sdpxr.Transport{Secure: w.secureProfile || m.Encrypted, Feedback: m.Feedback, DTLS: m.DTLS}
		status.Profile = transport.Profile()
	}
	return status
}
