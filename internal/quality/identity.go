package quality

import (
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
)

// Identity is an SSRC with its canonical name, which is "" if unknown.
type Identity struct {
	CNAME string
	SSRC  uint32
	// Left is true from its RTCP BYE until its owner reports under it again.
	Left  bool
	known bool
}

// Identity returns who a side is, by its RTP or else by its RTCP.
func (l *Line) Identity(side packet.Side) (id Identity, ok bool) {
	f := &l.flows[side]
	if s := f.current; s != nil {
		return Identity{SSRC: s.ssrc, CNAME: s.cname, Left: s.left}, true
	}
	return f.reporter, f.reporter.known
}

// CNAME returns the name that a side has given on any line of the call, or "".
func (l *Line) CNAME(side packet.Side) string {
	for _, line := range l.call.lines {
		if name := line.flows[side].reporter.CNAME; name != "" {
			return name
		}
	}
	return ""
}

// HasStream reports whether a side has sent RTP under an SSRC.
func (l *Line) HasStream(from packet.Side, ssrc uint32) bool { return l.flows[from].find(ssrc) != nil }

// IsSource reports whether a side has sent RTP, or its latest report, under an SSRC.
func (l *Line) IsSource(from packet.Side, ssrc uint32) bool {
	reporter := l.flows[from].reporter
	return l.HasStream(from, ssrc) || reporter.known && reporter.SSRC == ssrc
}

// IsOwnReport reports whether an SR or RR is from the endpoint on a side, and not
// from a relay on the way, which sends no SR (RFC 3550 §7.2). Some endpoints report
// under an SSRC that sends no RTP.
func (l *Line) IsOwnReport(from packet.Side, p compound.Packet) bool {
	if p.Type == rtcp.TypeSenderReport || len(l.flows[from].streams) == 0 || l.HasStream(from, p.Sender()) {
		return true
	}
	for r := range p.Receptions() {
		if s, _ := l.flows[from.Other()].reportedAs(r.SSRC); s != nil {
			return true
		}
	}
	return false
}

func (f *flow) readNames(p compound.Packet) {
	for ssrc, cname := range p.CNAMEs() {
		if !f.reporter.known {
			f.reporter = Identity{SSRC: ssrc, known: true}
		}
		if f.reporter.SSRC == ssrc {
			f.reporter.CNAME = cname
		}
		if s := f.find(ssrc); s != nil {
			s.cname = cname
		}
	}
}

func (f *flow) setLeft(ssrc uint32, left bool) {
	if f.reporter.SSRC == ssrc {
		f.reporter.Left = left
	}
	if s := f.find(ssrc); s != nil {
		s.left = left
	}
}
