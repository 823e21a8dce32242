package report

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// Call writes one record in full: the outcome, its findings and timeline, each leg and each stream.
func Call(w io.Writer, c *record.Call) error {
	var b strings.Builder
	section := func(title string, g grid) {
		if len(g) == 0 {
			return
		}
		if b.Len() > 0 {
			b.WriteByte('\n')
		}
		b.WriteString(Text(title) + "\n" + g.text("  ", map[int]int{}))
	}
	section("Call "+c.ID, summaryRows(c))
	section("Attempts", attemptRows(c.Attempts))
	section("Findings, worst first", findingRows(c.Findings))
	section("Loss and findings over time", timelineRows(c))
	for _, leg := range c.Legs {
		section(legTitle(leg), legRows(leg))
	}
	for _, s := range c.Streams {
		section(streamTitle(s), streamRows(s))
	}
	if c.StreamsOmitted > 0 {
		fmt.Fprintf(&b, "\nStreams that did not fit in the record: %d\n", c.StreamsOmitted)
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func summaryRows(c *record.Call) grid {
	var g grid
	g.add("From", cmp.Or(c.From, unknown))
	g.add("To", cmp.Or(c.To, unknown))
	addKnown(&g, "Dialled", "%s", c.Dialled)
	addKnown(&g, "Routed as", "%s", c.Routed)
	addKnown(&g, "Asserted", "%s", c.Asserted)
	g.add("Call-ID", cmp.Or(c.CallID, unknown))
	started := c.StartedAt.UTC().Format(time.DateTime) + " UTC"
	if c.Node != "" {
		started += " on " + c.Node
	}
	g.add("Started", started)
	g.add("Outcome", outcome(c))
	addKnown(&g, "", "%s", c.End.Detail)
	addKnown(&g, "Q.850 cause", "%d", c.End.Q850Cause)
	addKnown(&g, "Post-dial delay", "%d ms", c.PostDialDelayMS)
	for _, s := range c.Skipped {
		g.add("Skipped", fmt.Sprintf("%s: the proxy passed %q", s.Feature, s.Flag))
	}
	for _, gap := range c.MeasurementGaps {
		g.add("Not measured", fmt.Sprintf("%s from %s UTC, around a restart; not counted as loss",
			span(gap.To.Sub(gap.From)), gap.From.UTC().Format(time.TimeOnly)))
	}
	g.add("MOS", fmt.Sprintf("%s listening, %s conversational", score(c.MOSLQ), score(c.MOSCQ)))
	switch {
	case c.Verdict != nil:
		g.add("Verdict", shortVerdict(c))
		g.add("", c.Verdict.Summary)
		if !c.Verdict.Cause.BlamesNetwork() {
			g.add("", "This counts against no trunk.")
		}
	case c.MOSLQ != nil:
		g.add("Verdict", shortVerdict(c))
	default:
		g.add("Verdict", "none: no audio was scored")
	}
	return g
}

// addKnown leaves out what not every kind of record has.
func addKnown[T any](g *grid, label, format string, value *T) {
	if value != nil {
		g.add(label, known(format, value))
	}
}

func attemptRows(attempts []record.Attempt) grid {
	var g grid
	for _, a := range attempts {
		row := []string{cmp.Or(a.Trunk, absent), a.Target, cmp.Or(orEmpty(a.SIPStatus), absent), fmt.Sprintf("%d ms", a.DurationMS)}
		if a.Detail != nil {
			row = append(row, *a.Detail)
		}
		g.add(row...)
	}
	return g
}

// endings has the reasons for which naming a party would mislead.
var endings = map[record.Reason]string{
	record.CaptureEnd: "its end was not seen",
	record.Recovered:  "could not be resumed after a restart",
	record.Operator:   "ended by an operator",
	record.Fault:      "ended by a fault in the SBC",
}

func outcome(c *record.Call) string {
	s := "not answered"
	switch {
	case c.AnsweredAt != nil:
		s = fmt.Sprintf("answered after %s, lasted %s",
			span(c.AnsweredAt.Sub(c.StartedAt)), span(c.EndedAt.Sub(*c.AnsweredAt)))
	case c.End.SIPStatus != nil:
		s += fmt.Sprintf(" (SIP %d)", *c.End.SIPStatus)
	case c.End.Reason == record.CaptureEnd:
		s = "no answer seen"
	}
	if words, ok := endings[c.End.Reason]; ok {
		return fmt.Sprintf("%s; %s (%s)", s, words, c.End.Reason)
	}
	if c.End.By == nil {
		return fmt.Sprintf("%s; ended (%s)", s, c.End.Reason) // A proxy need not say by whom.
	}
	by := string(*c.End.By)
	if *c.End.By == record.SBC {
		by = "SBC"
	}
	return fmt.Sprintf("%s; ended by the %s (%s)", s, by, c.End.Reason)
}

func legTitle(leg record.Leg) string {
	title := "Leg to the " + string(leg.Role)
	if leg.Trunk != "" {
		title += ", trunk " + leg.Trunk
	}
	return title
}

func legRows(leg record.Leg) grid {
	var g grid
	if s := leg.Signalling; s != nil {
		peer := s.Remote + " over " + strings.ToUpper(s.Transport)
		if leg.UserAgent != nil {
			peer += " (" + *leg.UserAgent + ")"
		}
		g.add("SIP peer", peer)
	}
	for _, m := range leg.Media {
		g.add("Media", mediaPath(m))
		if r := m.Refused; r != nil {
			g.add("Refused", fmt.Sprintf("%d packets from %s while the peer sent none; %s", r.Packets, r.From, r.Remedy))
		}
		if m.Encryption != nil {
			g.add("Encryption", *m.Encryption)
		}
		if m.ICE != nil {
			g.add("ICE", setup(m.ICE))
		}
		if m.DTLS != nil {
			g.add("DTLS", setup(m.DTLS))
		}
	}
	if rtt := leg.RTTMS; rtt != nil {
		g.add("Round trip", fmt.Sprintf("%.1f ms (%.1f to %.1f)", rtt.Mean, rtt.Min, rtt.Max))
	} else {
		g.add("Round trip", unknown)
	}
	g.add("XR requested", list(leg.XR.Requested))
	g.add("XR received", list(leg.XR.Received))
	g.add("XR injected", list(leg.XR.Injected))
	g.add("XR stripped", list(leg.XR.Stripped))
	if why := leg.XR.NotInjected; why != nil {
		g.add("XR not injected", *why)
	}
	for _, v := range leg.XR.Violations {
		action := "monitored only"
		if v.Enforced {
			action = "enforced"
		}
		g.add("XR violation", fmt.Sprintf("%s in %s broke the %s rule ×%d, %s",
			v.Token, strings.ToUpper(v.In), v.Rule, v.Count, action))
	}
	addClaims(&g, "Says it received", leg.Report["local"])
	addClaims(&g, "Says it sent", leg.Report["remote"])
	return g
}

// addClaims lists half of a peer's RFC 6035 report, a few values to a line.
func addClaims(g *grid, label string, claims map[string]any) {
	const perLine = 3
	var items []string
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		if value, err := json.Marshal(claims[name]); err == nil && string(value) != "null" {
			items = append(items, name+" "+string(value))
		}
	}
	for line := range slices.Chunk(items, perLine) {
		g.add(label, list(line))
		label = ""
	}
}

func setup(s *record.Setup) string {
	switch {
	case s.Cause == nil:
		return s.State
	case s.Failures == 1:
		return s.State + ", 1 failure: " + *s.Cause
	}
	return fmt.Sprintf("%s, %d failures, the latest: %s", s.State, s.Failures, *s.Cause)
}

// mediaPath gives the SDP's address only where packets did not come from it.
func mediaPath(m record.Media) string {
	s := m.Media + " from " + known("%s", m.Remote)
	if m.Local != nil {
		s += " to " + *m.Local
	}
	if m.Signalled != nil && (m.Remote == nil || *m.Remote != *m.Signalled) {
		s += " (SDP gave " + *m.Signalled + ")"
	}
	return s
}
