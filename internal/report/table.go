package report

import (
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// maxPartyRunes fits any E.164 number and keeps one odd name from widening the table.
const maxPartyRunes = 24

// Table writes a heading and one line for each call.
func Table(w io.Writer, calls []*record.Call) error {
	var g grid
	g.add("ID", "STARTED (UTC)", "FROM", "TO", "DURATION", "END", "MOS-LQ", "VERDICT")
	for _, c := range calls {
		duration, mos := absent, absent
		if c.DurationMS != nil {
			duration = span(time.Duration(*c.DurationMS) * time.Millisecond)
		}
		if c.AnsweredAt != nil || len(c.Streams) > 0 {
			mos = score(c.MOSLQ)
		}
		end := string(c.End.Reason)
		if c.AnsweredAt == nil && c.End.SIPStatus != nil {
			end += fmt.Sprintf(" %d", *c.End.SIPStatus)
		}
		g.add(c.ID, c.StartedAt.UTC().Format(time.DateTime), party(c.From), party(c.To),
			duration, end, mos, shortVerdict(c))
	}
	var b strings.Builder
	g.writeTo(&b, "")
	_, err := io.WriteString(w, b.String())
	return err
}

// party picks the number or user name out of a From or To value.
func party(address string) string {
	if i := strings.LastIndexByte(address, '<'); i >= 0 {
		address, _, _ = strings.Cut(address[i+1:], ">")
	}
	if _, rest, ok := strings.Cut(address, ":"); ok && hasScheme(address) {
		address = rest
		if i := strings.IndexAny(rest, "@;"); i > 0 {
			address = rest[:i]
		}
	}
	if address == "" {
		return unknown
	}
	if runes := []rune(Text(address)); len(runes) > maxPartyRunes {
		return string(runes[:maxPartyRunes-1]) + "…"
	}
	return address
}

func hasScheme(uri string) bool {
	scheme, _, _ := strings.Cut(strings.ToLower(uri), ":")
	return scheme == "sip" || scheme == "sips" || scheme == "tel"
}

// shortVerdict calls a call good only if it was scored.
func shortVerdict(c *record.Call) string {
	switch v := c.Verdict; {
	case v == nil && c.MOSLQ == nil:
		return absent
	case v == nil:
		return "good"
	case v.Direction == nil:
		return fmt.Sprintf("%s, %s leg", v.Cause, v.Leg)
	default:
		return fmt.Sprintf("%s, %s leg %s", v.Cause, v.Leg, *v.Direction)
	}
}
