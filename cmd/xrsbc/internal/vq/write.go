package vq

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// sessionReport writes the final report of one leg. The SBC is its local end, in
// the place of the other party: LocalMetrics are what it measured of the peer's
// audio, and RemoteMetrics what the peer said of the audio that it was sent.
func sessionReport(call *record.Call, leg record.Leg) string {
	received := mainAudio(call, func(from record.Role) bool { return from == leg.Role })
	sent := mainAudio(call, func(from record.Role) bool { return from != leg.Role })
	local, remote := call.To, call.From
	if leg.Role == record.Callee {
		local, remote = remote, local
	}
	var media record.Media
	if i := slices.IndexFunc(leg.Media, func(m record.Media) bool { return m.Media == "audio" }); i >= 0 {
		media = leg.Media[i]
	}

	var b strings.Builder
	fmt.Fprintf(&b, "VQSessionReport: CallTerm\r\nCallID: %s\r\n", printable(leg.CallID))
	fmt.Fprintf(&b, "LocalID: <%s>\r\nRemoteID: <%s>\r\nOrigID: <%s>\r\n", identity(local), identity(remote), identity(call.From))
	writeLine(&b, "LocalAddr", address(media.Local, sent))
	writeLine(&b, "RemoteAddr", address(cmp.Or(media.Remote, media.Signalled), received))
	fmt.Fprintf(&b, "LocalGroup: %s\r\nRemoteGroup: %s\r\n", printable(call.Node), printable(leg.Trunk))
	writeMetrics(&b, "LocalMetrics", call, received, measured(leg, received))
	if claims := claimed(sent); len(claims) > 0 {
		writeMetrics(&b, "RemoteMetrics", call, sent, claims)
	}
	return b.String()
}

// mainAudio returns the audio stream with the most packets, or nil.
func mainAudio(call *record.Call, from func(record.Role) bool) (main *record.Stream) {
	for i, s := range call.Streams {
		if s.Media == "audio" && from(s.From) && (main == nil || s.Measured.PacketsExpected > main.Measured.PacketsExpected) {
			main = &call.Streams[i]
		}
	}
	return main
}

// identity stands in for a URI that a proxy did not pass on (RFC 3261 §8.1.1.3).
func identity(uri string) string { return printable(cmp.Or(uri, "sip:anonymous@anonymous.invalid")) }

// address has zeros for what is unknown, because the grammar requires all three
// parts (RFC 6035 §4.6.1), even of a side that sent no audio.
func address(hostPort *string, stream *record.Stream) []string {
	addr, err := netip.ParseAddrPort(*cmp.Or(hostPort, new("")))
	if err != nil {
		addr = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	var ssrc uint32
	if stream != nil {
		ssrc = stream.SSRC
	}
	return []string{"IP=" + addr.Addr().WithZone("").String(), fmt.Sprintf("PORT=%d", addr.Port()), fmt.Sprintf("SSRC=0x%08x", ssrc)}
}

func writeLine(b *strings.Builder, name string, fields []string) {
	if len(fields) > 0 {
		fmt.Fprintf(b, "%s: %s\r\n", name, strings.Join(fields, " "))
	}
}

func writeMetrics(b *strings.Builder, heading string, call *record.Call, stream *record.Stream, values metrics) {
	start, stop := *cmp.Or(call.AnsweredAt, &call.StartedAt), call.EndedAt
	if stream != nil {
		start, stop = stream.StartedAt, stream.EndedAt
	}
	fmt.Fprintf(b, "%s:\r\nTimestamps: START=%s STOP=%s\r\n", heading, start.UTC().Format(time.RFC3339), stop.UTC().Format(time.RFC3339))
	var fields []string
	for i, p := range parameters {
		if value := values[p.name]; value != nil {
			if text, ok := p.format.write(value); ok {
				fields = append(fields, p.token+"="+text)
			}
		}
		if i == len(parameters)-1 || parameters[i+1].line != p.line {
			writeLine(b, p.line, fields)
			fields = nil
		}
	}
}

// measured leaves out the emulated buffer, which a collector would take for a real one.
func measured(leg record.Leg, s *record.Stream) metrics {
	values := metrics{}
	if leg.RTTMS != nil {
		values["round_trip_ms"] = leg.RTTMS.Mean
	}
	if s == nil || s.Measured.PacketsExpected == 0 {
		return values
	}
	m := s.Measured
	share := func(packets int64) float64 { return 100 * float64(packets) / float64(m.PacketsExpected) }
	maps.Copy(values, metrics{
		"codec": known(s.Codec), "clock_rate": known(s.ClockRate),
		"loss_rate_percent": share(m.PacketsLost), "gmin": m.Gmin,
		"burst_density_percent": m.BurstDensityPercent, "burst_duration_ms": known(m.BurstDurationMS),
		"gap_density_percent": m.GapDensityPercent, "gap_duration_ms": known(m.GapDurationMS),
		"signal_level_dbm0": known(m.SignalLevelDBm0), "noise_level_dbm0": known(m.NoiseLevelDBm0),
		"r_factor_lq": known(m.RFactor), "r_factor_cq": known(m.RFactorCQ),
		"mos_lq": known(m.MOSLQ), "mos_cq": known(m.MOSCQ),
	})
	if m.PacketTimeMS != nil {
		values["packets_per_second"] = 1000 / *m.PacketTimeMS
	}
	if m.PacketsDiscarded != nil {
		values["discard_rate_percent"] = share(*m.PacketsDiscarded)
	}
	if m.JitterMS != nil {
		values["jitter_ms"] = m.JitterMS.Mean
	}
	if m.Model != nil {
		values["algorithm"] = m.Model.Name
	}
	return values
}

// claimed returns the receiver's last VoIP metrics (RFC 6035 §4.6.2) and its jitter.
func claimed(s *record.Stream) metrics {
	if s == nil {
		return nil
	}
	values := metrics{}
	maps.Copy(values, s.Reported["voip-metrics"])
	values["r_factor_cq"], values["jitter_ms"] = values["r_factor"], s.Reported["rr"]["jitter_ms"]
	maps.DeleteFunc(values, func(_ string, value any) bool { return value == nil })
	return values
}

func known[T any](value *T) any {
	if value == nil {
		return nil
	}
	return *value
}
