package report

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/internal/legaudio"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

// byteOrderMark makes Excel read the file as UTF-8.
const byteOrderMark = "\uFEFF"

// cell is one value of a row, under its column's name.
type cell struct{ column, value string }

// CSVHeading starts a file of rows in RFC 4180's form.
func CSVHeading(w io.Writer) error {
	return writeRow(w, byteOrderMark, cells(new(record.Call)), columnOf)
}

// CSV writes one call's row. What is unknown is empty, and no cell can be read as a formula.
func CSV(w io.Writer, c *record.Call) error {
	return writeRow(w, "", cells(c), valueOf)
}

func columnOf(c cell) string { return c.column }
func valueOf(c cell) string  { return c.value }

func writeRow(w io.Writer, prefix string, row []cell, part func(cell) string) error {
	var parts []string
	for _, cell := range row {
		parts = append(parts, part(cell))
	}
	_, err := io.WriteString(w, prefix+strings.Join(parts, ",")+"\r\n")
	return err
}

func cells(c *record.Call) []cell {
	var verdict record.Verdict
	if c.Verdict != nil {
		verdict = *c.Verdict
	} else if c.MOSLQ != nil {
		verdict.Cause = "good"
	}
	trunks, violations := map[record.Role]string{}, 0
	for _, leg := range c.Legs {
		trunks[leg.Role] = leg.Trunk
		for _, v := range leg.XR.Violations {
			violations += v.Count
		}
	}
	return slices.Concat([]cell{
		{"id", quoted(c.ID)},
		{"node", quoted(c.Node)},
		{"call_id", quoted(c.CallID)},
		{"from", quoted(sipmsg.User(c.From))},
		{"to", quoted(sipmsg.User(c.To))},
		{"caller_trunk", quoted(trunks[record.Caller])},
		{"callee_trunk", quoted(trunks[record.Callee])},
		{"started_at", instant(&c.StartedAt)},
		{"answered_at", instant(c.AnsweredAt)},
		{"ended_at", instant(&c.EndedAt)},
		{"duration_ms", orEmpty(c.DurationMS)},
		{"end_reason", quoted(string(c.End.Reason))},
		{"end_by", quoted(orEmpty(c.End.By))},
		{"sip_status", orEmpty(c.End.SIPStatus)},
		{"mos_lq", orEmpty(c.MOSLQ)},
		{"mos_cq", orEmpty(c.MOSCQ)},
		{"verdict", quoted(string(verdict.Cause))},
		{"verdict_leg", quoted(string(verdict.Leg))},
		{"verdict_direction", quoted(orEmpty(verdict.Direction))},
		{"violations", fmt.Sprint(violations)},
		{"end_detail", quoted(orEmpty(c.End.Detail))},
		{"q850_cause", orEmpty(c.End.Q850Cause)},
		{"post_dial_delay_ms", orEmpty(c.PostDialDelayMS)},
		{"dialled", quoted(orEmpty(c.Dialled))},
		{"routed", quoted(orEmpty(c.Routed))},
		{"asserted", quoted(orEmpty(c.Asserted))},
		{"attempts", quoted(attemptsText(c.Attempts))},
	}, legCells(c, record.Caller), legCells(c, record.Callee))
}

// legCells describes one leg alone: in is from the peer to the SBC, and out is back.
func legCells(c *record.Call, role record.Role) []cell {
	var leg record.Leg
	if i := slices.IndexFunc(c.Legs, func(l record.Leg) bool { return l.Role == role }); i >= 0 {
		leg = c.Legs[i]
	}
	var sip, media, rtt string
	if leg.Signalling != nil {
		sip = leg.Signalling.Remote
	}
	if i := slices.IndexFunc(leg.Media, func(m record.Media) bool { return m.Media == "audio" }); i >= 0 {
		media = orEmpty(cmp.Or(leg.Media[i].Remote, leg.Media[i].Signalled))
	}
	if leg.RTTMS != nil {
		rtt = rounded(&leg.RTTMS.Mean)
	}
	in, out := legaudio.Measure(c, role)
	all := []cell{
		{"sip_address", quotedAddress(sip)}, {"media_address", quotedAddress(media)}, {"rtt_ms", rtt},
		{"in_mos_lq", rounded(in.MOS)}, {"in_loss_percent", rounded(in.LossPercent)}, {"in_jitter_ms", rounded(in.JitterMS)},
		{"out_mos_lq", rounded(out.MOS)}, {"out_loss_percent", rounded(out.LossPercent)}, {"out_jitter_ms", rounded(out.JitterMS)},
	}
	for i := range all {
		all[i].column = string(role) + "_" + all[i].column
	}
	return all
}

// quotedAddress spares an address and port the apostrophe, as no spreadsheet reads one as a number or a formula.
func quotedAddress(text string) string {
	if address, err := netip.ParseAddrPort(text); err == nil && address.Addr().Zone() == "" {
		return text
	}
	return quoted(text)
}

func rounded(value *float64) string {
	if value == nil {
		return ""
	}
	return fmt.Sprint(inrecord.Round(*value, 2))
}

// attemptsText gives each attempt's trunk, target, status and time, as in "core udp://192.0.2.1:5060 503 12ms".
func attemptsText(attempts []record.Attempt) string {
	texts := make([]string, len(attempts))
	for i, a := range attempts {
		texts[i] = fmt.Sprintf("%s %s %s %dms", cmp.Or(a.Trunk, absent), a.Target, cmp.Or(orEmpty(a.SIPStatus), absent), a.DurationMS)
	}
	return strings.Join(texts, " | ")
}

// quoted makes a cell of text. Unless it starts with a letter or is plainly no
// number, it gets an apostrophe, which keeps =cmd from running and keeps +4420
// and 020 from losing their first character.
//
// A spreadsheet that splits at semicolons, as in much of Europe, ignores quotes
// that start mid-cell, so what follows a semicolon is guarded as well.
func quoted(text string) string {
	if text == "" {
		return ""
	}
	pieces := strings.Split(Text(text), ";")
	for i, piece := range pieces {
		if !plainText(piece) {
			pieces[i] = "'" + piece
		}
	}
	return `"` + strings.ReplaceAll(strings.Join(pieces, ";"), `"`, `""`) + `"`
}

func plainText(s string) bool {
	first, _ := utf8.DecodeRuneInString(s)
	return unicode.IsLetter(first) || unicode.IsDigit(first) && strings.Trim(s, "0123456789+-.,:/ eE") != ""
}

func instant(t *time.Time) string {
	if t == nil {
		return ""
	}
	return t.UTC().Format("2006-01-02T15:04:05.000Z")
}

func orEmpty[T any](v *T) string {
	if v == nil {
		return ""
	}
	return fmt.Sprint(*v)
}
