package reports

import (
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// mayStandIn reports whether policy lets the relay send a side the far end's SR and RR.
func (l *Line) mayStandIn(to packet.Side) bool {
	return l.asPeer(to) && (l.call.policies[to].Reports == sdpxr.ReportsMissing || l.call.insisted[to])
}

// InsistOnReports says whether a side is served as under [sdpxr.ReportsMissing] in any case.
func (c *Call) InsistOnReports(to packet.Side, insist bool) { c.insisted[to] = insist }

// standIn returns the report that is to start a compound under an SSRC: an empty
// RR, unless the far end sends no RTCP and the relay speaks for it.
func (l *Line) standIn(to packet.Side, ssrc uint32, now time.Time) (report rtcp.Packet, speaks bool) {
	s, far := &l.sides[to], to.Other()
	sending := l.quality.SentSince(far, s.last)
	// A far end that owes media and sends none may be dead, and must not seem alive.
	owesMedia := l.sides[far].Media.Direction.Sends() && s.Media.Direction.Receives()
	if !l.mayStandIn(to) || s.recent(now, s.farEndReported) || owesMedia && !sending {
		return &rtcp.ReceiverReport{SSRC: ssrc}, false
	}
	blocks := l.quality.Receptions(to, now)
	// An SR's times could only be those of arrival here, which would put the
	// network's delays into the sync between two streams.
	if sr := l.quality.SenderReport(far, now); sr != nil && sending && l.call.rtpLines == 1 {
		sr.NTPTime, sr.Reports = ntpTime(now), blocks
		s.standIns.add(uint32(sr.NTPTime >> 16))
		return sr, true
	}
	return &rtcp.ReceiverReport{SSRC: ssrc, Reports: blocks}, len(blocks) > 0
}

// echoesStandIn reports whether a packet echoes an SR of ours. The far end would
// work a round trip out from a time that was never on its clock.
func (l *Line) echoesStandIn(from packet.Side, p compound.Packet) bool {
	if !p.IsReport() {
		return false
	}
	for r := range p.Receptions() {
		if l.sides[from].standIns.has(r.LastSenderReport) {
			return true
		}
	}
	return false
}

// ntpTime returns seconds since 1900, with 32 bits of fraction (RFC 3550 §4).
func ntpTime(t time.Time) uint64 {
	const unixEpoch = 2_208_988_800
	return uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}
