package sipmsg

import (
	"bytes"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/sipmsg/sipmsgtest"
)

func TestSkimReadsWhatParseRefuses(t *testing.T) {
	const start = "SIP/2.0 700 Odd\r\n"
	for name, tt := range map[string]struct {
		text, body string
		missing    int
	}{
		"cut off in the head": {"i: c", "", 0},
		"cut off in the body": {"i: c\r\nl: 5\r\n\r\nab", "ab", 3},
		"bytes beyond":        {"i: c\nl: 1\n\nab", "a", 0},
		"unreadable length":   {"i: c\r\nl: -1\r\n\r\nab", "ab", 0},
		"broken lines":        {"no colon\r\nCall-ID:\r\nCALL-ID : c\r\r\n\r\nab", "ab", 0},
		"too many headers":    {strings.Repeat("X: y\r\n", 2*maxHeaders) + "i: c\r\n\r\nab", "ab", 0},
	} {
		m, missing := Skim([]byte(start + tt.text))
		equal(t, name+": status", m.Status, 700)
		equal(t, name+": Call-ID", m.CallID(), "c")
		equal(t, name+": body", string(m.Body), tt.body)
		equal(t, name+": missing", missing, tt.missing)
	}
}

func TestSkimAddress(t *testing.T) {
	for _, value := range []string{
		`<sip:a@h>;tag=1`, `sip:a@h;tag=1`, `"A <b>;tag=no" <sip:a@h> ; TAG = 1`, `<sip:a@h>;+sip.instance="<urn:x>";tag=1`,
		`"open <sip:a@h>;tag=1`, `A"B" C" <sip:a@h>;tag=1`, `<sip:a@h;tag=1`, `sip:a@h>;tag=1`, `<<sip:a@h>>;tag=1`,
		`A;B <sip:a@h>;tag=1`, `<sip:a@h> junk;tag=1`,
	} {
		a := SkimAddress(value)
		equal(t, value, a.URI+" "+a.Tag(), "sip:a@h 1")
	}
}

func FuzzSkimAgreesWithParse(f *testing.F) {
	for _, c := range sipmsgtest.Cases() {
		f.Add([]byte(c.Text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		skimmed, missing := Skim(data)
		from := SkimAddress(skimmed.Get("From"))
		parsed, err := Parse(data)
		if err != nil {
			return
		}
		if skimmed.Status != parsed.Status || skimmed.Method != parsed.Method || missing != 0 || !bytes.Equal(skimmed.Body, parsed.Body) {
			t.Errorf("skimmed %+v, parsed %+v", skimmed, parsed)
		}
		equal(t, "From", from.URI, parsed.From().URI)
	})
}
