package report

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/party"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxPartyRunes fits any E.164 number and keeps one odd name from widening the table.
const maxPartyRunes = 24

// Table writes a heading and one line for each call.
func Table(w io.Writer, calls []*record.Call) error {
	var g grid
	g.add("ID", "ENDED (UTC)", "FROM", "TO", "DURATION", "END", "MOS-LQ", "VERDICT")
	for _, c := range calls {
		duration, mos := absent, absent
		if c.DurationMS != nil {
			duration = span(time.Duration(*c.DurationMS) * time.Millisecond)
		}
		if c.AnsweredAt != nil || c.MOSLQ != nil {
			mos = score(c.MOSLQ)
		}
		end := string(c.End.Reason)
		if c.AnsweredAt == nil && c.End.SIPStatus != nil {
			end += fmt.Sprintf(" %d", *c.End.SIPStatus)
		}
		g.add(c.ID, c.EndedAt.UTC().Format(time.DateTime), shortParty(c.From), shortParty(c.To),
			duration, end, mos, shortVerdict(c))
	}
	var b strings.Builder
	g.writeTo(&b, "")
	_, err := io.WriteString(w, b.String())
	return err
}

func shortParty(address string) string {
	user := []rune(Text(cmp.Or(party.User(address), unknown)))
	if len(user) > maxPartyRunes {
		return string(user[:maxPartyRunes-1]) + "…"
	}
	return string(user)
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
