package trial

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
)

func pathOf(leg record.Role, direction *record.Direction) path {
	p := path{leg: packet.Caller}
	if leg == record.Callee {
		p.leg = packet.Callee
	}
	if direction != nil {
		p.direction = *direction
	}
	return p
}

func spanOf(f record.Finding) span {
	return span{time.Duration(f.StartMS) * ms, time.Duration(f.StartMS+f.DurationMS) * ms}
}

// harms returns the faults that deserve a verdict.
func (s *story) harms() []fault {
	return slices.DeleteFunc(slices.Clone(s.faults), func(f fault) bool { return f.causes[0] == record.SenderSilent })
}

// namesRightPath reports whether a verdict is on a faulty path, or absent if there is none.
func (s *story) namesRightPath(v *record.Verdict) bool {
	if v == nil {
		return len(s.harms()) == 0
	}
	return slices.ContainsFunc(s.harms(), func(f fault) bool { return f.path == pathOf(v.Leg, v.Direction) })
}

// mistakes returns all that is wrong with a record.
func (s *story) mistakes(rec *record.Call) (all []string) {
	v := rec.Verdict
	if !s.namesRightPath(v) || v != nil && !slices.ContainsFunc(s.harms(), func(f fault) bool { return f.is(v.Leg, v.Direction, v.Cause) }) {
		all = append(all, "the verdict is wrong")
	}
	for _, f := range s.faults {
		f.to = min(f.to, s.end)
		all = append(all, f.checkFindings(rec.Findings), s.checkScore(f, rec.MOSLQ))
	}
	for _, found := range rec.Findings {
		p := pathOf(found.Leg, found.Direction)
		expected := slices.ContainsFunc(s.faults, func(f fault) bool { return f.is(found.Leg, found.Direction, found.Cause) })
		suspect := found.Cause.BlamesNetwork() && slices.Contains(s.suspects, p)
		if !expected && !suspect && found.Cause != record.SenderSilent {
			all = append(all, fmt.Sprintf("%v is innocent of %s", p, found.Cause))
		}
	}
	if len(s.suspects) == 0 && len(s.faults) == 0 {
		all = append(all, s.checkDisbelief(packet.Caller, rec), s.checkDisbelief(packet.Callee, rec))
	}
	return slices.DeleteFunc(all, func(mistake string) bool { return mistake == "" })
}

func (f fault) is(leg record.Role, direction *record.Direction, cause record.Cause) bool {
	return f.path == pathOf(leg, direction) && slices.Contains(f.causes, cause)
}

// checkFindings wants the fault's findings, taken together, to start and end when it did.
func (f fault) checkFindings(findings []record.Finding) string {
	basis := record.BasisMeasured
	if f.direction == record.Outbound && f.causes[0] != record.SBCDrop {
		basis = record.BasisReported
	}
	all := span{from: forever}
	for _, found := range findings {
		if !f.is(found.Leg, found.Direction, found.Cause) {
			continue
		}
		if found.Basis != basis && found.Cause != record.Delay || found.Summary == "" {
			return fmt.Sprintf("the finding on %v needs a summary and the basis %q", f.path, basis)
		}
		all = span{min(all.from, spanOf(found).from), max(all.to, spanOf(found).to)}
	}
	switch {
	case all.from == forever:
		return fmt.Sprintf("there is no finding of %v on %v", f.causes, f.path)
	case (all.from-f.from).Abs() > f.slack || (all.to-f.to).Abs() > f.slack:
		return fmt.Sprintf("the fault on %v is put at %v, over %v from %v", f.path, all, f.slack.Round(ms), f.span)
	}
	return ""
}

// checkScore wants missing audio to cost at least what half as much random loss costs
// G.711, which bears loss best (G.107 §7.5 and Annex B, with Bpl from G.113).
func (s *story) checkScore(f fault, mos *float64) string {
	percent := 100 * f.length().Seconds() / (s.end - s.answer).Seconds() / 2
	if !f.missing || percent < 2.5 {
		return ""
	}
	r := 93.2 - 95*percent/(percent+25.1)
	if most := 1 + 0.035*r + r*(r-60)*(100-r)*7e-6; mos == nil || *mos > most {
		return fmt.Sprintf("the score does not show the missing time: it should be under %.2f", most)
	}
	return ""
}

// checkDisbelief wants a side's false figures marked as not believed, and no others.
func (s *story) checkDisbelief(side packet.Side, rec *record.Call) string {
	want := map[habit]string{zeroDLSR: "round_trip", constantLoss: "loss", wildJitter: "jitter"}[s.parties[side].habit]
	var marked string
	for _, stream := range rec.Streams {
		if list := stream.Reported["rr"]["not_believed"]; list != nil && stream.From != side.Role() {
			marked += fmt.Sprint(list)
		}
	}
	// It takes a few reports to see a lie, and an SR to echo for there to be a DLSR.
	far := &s.parties[side.Other()]
	plain := s.end-s.due >= 20*sec && far.habit != absent && far.newSSRC <= s.due && far.pauses == span{}
	if plain && !strings.Contains(marked, want) || want == "" && marked != "" && s.parties[side].reports() {
		return fmt.Sprintf("of the %v's reports, %q is not believed; want %q", side, marked, want)
	}
	return ""
}

// describe returns what a record says of a call.
func describe(rec *record.Call) string {
	text := "no verdict"
	if v := rec.Verdict; v != nil {
		text = fmt.Sprintf("verdict %s on %v", v.Cause, pathOf(v.Leg, v.Direction))
	}
	if rec.MOSLQ != nil {
		text += fmt.Sprintf(", MOS-LQ %.2f", *rec.MOSLQ)
	}
	for _, f := range rec.Findings {
		text += fmt.Sprintf("\n  %s on %v, %v: %s", f.Cause, pathOf(f.Leg, f.Direction), spanOf(f), f.Summary)
	}
	return text
}
