package report

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxPartyRunes fits any E.164 number and keeps one odd name from widening the table.
const maxPartyRunes = 24

// Table writes a heading and one line for each call.
func Table(w io.Writer, calls []*record.Call) error {
	return (&RunningTable{w: w, widths: map[int]int{}}).write(calls...)
}

// RunningTable is a Table whose calls are not all known at the start.
type RunningTable struct {
	w       io.Writer
	widths  map[int]int
	started bool
}

// NewRunningTable returns a table whose columns suit telephone numbers, and widen if they must.
func NewRunningTable(w io.Writer) *RunningTable {
	return &RunningTable{w: w, widths: map[int]int{2: len("+441632960001"), 3: len("+441632960001"), 5: len("media_timeout"), 6: len(unknown)}}
}

// Write adds a line, after the heading if it is the first.
func (t *RunningTable) Write(c *record.Call) error { return t.write(c) }

func (t *RunningTable) write(calls ...*record.Call) error {
	var g grid
	if !t.started {
		g.add("ID", "ENDED (UTC)", "FROM", "TO", "DURATION", "END", "MOS-LQ", "VERDICT")
	}
	t.started = true
	for _, c := range calls {
		g.add(tableRow(c)...)
	}
	_, err := io.WriteString(t.w, g.text("", t.widths))
	return err
}

func tableRow(c *record.Call) []string {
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
	return []string{c.ID, c.EndedAt.UTC().Format(time.DateTime), shortParty(c.From), shortParty(c.To), duration, end, mos, shortVerdict(c)}
}

func shortParty(address string) string {
	user := []rune(Text(cmp.Or(sipmsg.User(address), unknown)))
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
	default:
		return causeAndPath(v.Cause, v.Leg, v.Direction)
	}
}

func causeAndPath(cause record.Cause, leg record.Role, way *record.Direction) string {
	if way == nil {
		return fmt.Sprintf("%s, %s leg", cause, leg)
	}
	return fmt.Sprintf("%s, %s leg %s", cause, leg, *way)
}
