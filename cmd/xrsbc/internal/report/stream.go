package report

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/store/record"
)

func streamTitle(s record.Stream) string {
	codec := "codec unknown"
	if s.Codec != nil {
		codec = *s.Codec
		if s.ClockRate != nil {
			codec += fmt.Sprintf("/%d", *s.ClockRate)
		}
	}
	return fmt.Sprintf("Stream from the %s: %s, %s, SSRC 0x%08x", s.From, s.Media, codec, s.SSRC)
}

// streamRows keeps what was measured, claimed and inferred in separate columns.
func streamRows(s record.Stream) grid {
	m, claims := s.Measured, reports(s.Reported)
	var onward record.Onward
	onwardPackets, onwardLost := unknown, unknown
	if s.Onward != nil {
		onward = *s.Onward
		onwardPackets = fmt.Sprint(onward.PacketsExpected)
		onwardLost = share(onward.PacketsLost, onward.PacketsExpected)
	}
	discarded, jitter := unknown, unknown
	if m.PacketsDiscarded != nil {
		discarded = share(*m.PacketsDiscarded, m.PacketsExpected)
	}
	if m.JitterMS != nil {
		jitter = fmt.Sprintf("%.1f ms (max %.1f)", m.JitterMS.Mean, m.JitterMS.Max)
	}

	var g grid
	g.add("", "Measured at the SBC", "Reported by receiver", "Onward (inferred)")
	g.add("Packets expected", fmt.Sprint(m.PacketsExpected), absent, onwardPackets)
	g.add("Lost", share(m.PacketsLost, m.PacketsExpected), claims.number("%.0f", "rr", "packets_lost"), onwardLost)
	g.add("Discarded", discarded, claims.number("%.1f%%", "voip-metrics", "discard_rate_percent"), absent)
	g.add("Jitter", jitter, claims.number("%.1f ms", "rr", "jitter_ms"), known("%.1f ms", onward.JitterMS))
	g.add("R factor", known("%.0f", m.RFactor), claims.number("%.0f", "voip-metrics", "r_factor"), known("%.0f", onward.RFactor))
	g.add("MOS-LQ", score(m.MOSLQ), claims.number("%.1f", "voip-metrics", "mos_lq"), score(onward.MOSLQ))
	g.add("MOS-CQ", score(m.MOSCQ), claims.number("%.1f", "voip-metrics", "mos_cq"), score(onward.MOSCQ))
	if doubts := claim[[]string](claims, "rr", "not_believed"); len(doubts) > 0 {
		g.add("Not believed", "the receiver's reports of "+strings.ReplaceAll(list(doubts), "_", " ")+"; used for nothing")
	}
	addNotes(&g, m)
	g.add("Receiver's reports", list(slices.Sorted(maps.Keys(claims))))
	return g
}

// addNotes adds the measured figures that most streams have no need to show.
func addNotes(g *grid, m record.Measured) {
	if m.Bursts > 0 {
		g.add("Bursts", fmt.Sprintf("%d, mean length %s, density %.1f%%; gap density %.1f%%",
			m.Bursts, known("%.0f ms", m.BurstDurationMS), m.BurstDensityPercent, m.GapDensityPercent))
	}
	if m.PacketsDuplicate > 0 || m.PacketsReordered > 0 {
		g.add("Out of order", fmt.Sprintf("%d reordered, %d duplicate", m.PacketsReordered, m.PacketsDuplicate))
	}
	if m.PacketsUnobserved > 0 {
		g.add("Not measured", fmt.Sprintf("%d relayed and in no other count", m.PacketsUnobserved))
	}
	if model := m.Model; model != nil && (model.StandIn || model.Fitted) {
		kind := "constants"
		if model.StandIn {
			kind = "stand-in " + kind
		}
		if model.Fitted {
			kind += " fitted to PESQ"
		}
		g.add("Scored with", fmt.Sprintf("%s and %s: %s", model.Name, kind, model.Constants))
	}
}

func share(part, whole int64) string {
	if part == 0 || whole <= 0 {
		return fmt.Sprint(part)
	}
	return fmt.Sprintf("%d (%.1f%%)", part, 100*float64(part)/float64(whole))
}

// reports holds an endpoint's claims by report and field.
type reports map[string]map[string]any

func (r reports) number(format, report, field string) string {
	return known(format, claim[*float64](r, report, field))
}

// claim returns one claim, or the zero value if it is not a T. A fresh record and a
// stored one hold different Go types for it, so it is read by way of its JSON.
func claim[T any](r reports, report, field string) T {
	var value, none T
	if data, err := json.Marshal(r[report][field]); err != nil || json.Unmarshal(data, &value) != nil {
		return none
	}
	return value
}
