package sipmsg

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/sipmsg/sipmsgtest"
)

const options = "OPTIONS sip:2000@b.invalid SIP/2.0\r\n" +
	"Via: SIP/2.0/UDP 127.0.0.1:5999;branch=z9hG4bK1\r\n" +
	"From: <sip:1000@a.invalid>;tag=f1\r\n" +
	"To: <sip:2000@b.invalid>\r\n" +
	"Call-ID: c1\r\n" +
	"CSeq: 1 OPTIONS\r\n"

func mustParse(t testing.TB, text string) *Message {
	t.Helper()
	m, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%v in\n%s", err, text)
	}
	return m
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func caseText(name string) string {
	cases := sipmsgtest.Cases()
	return cases[slices.IndexFunc(cases, func(c sipmsgtest.Case) bool { return c.Name == name })].Text
}

// outcome returns the status that text is refused with, and whether it is dropped.
func outcome(text string) (status int, drop bool) {
	m, err := Parse([]byte(text))
	if fault, ok := errors.AsType[*Error](err); ok && m != nil {
		return fault.Status, false
	}
	return 0, err != nil
}

func TestRFC4475(t *testing.T) {
	equal(t, "kinds of message in the RFC", len(sipmsgtest.Cases()), 49)
	for _, c := range sipmsgtest.Cases() {
		if status, drop := outcome(c.Text); status != c.Status || drop != c.Drop {
			t.Errorf("%s: status %d, drop %t; want %d, %t", c.Name, status, drop, c.Status, c.Drop)
		}
	}
}

func TestAwkwardSpellingsAreRead(t *testing.T) {
	text := caseText("wsinv")
	head, body, _ := strings.Cut(text, "\r\n\r\n")
	for name, text := range map[string]string{
		"as it is":     text,
		"leading CRLF": "\r\n\r\n" + text,
		"LF only":      strings.ReplaceAll(head, "\r\n", "\n") + "\n\n" + body,
	} {
		t.Run(name, func(t *testing.T) {
			m := mustParse(t, text)
			via := m.Via()
			number, method := m.CSeq()
			hops, _ := m.maxForwards()
			contact, _ := ParseAddress(m.First("Contact"))
			note, _ := contact.Params.Get("note")
			equal(t, "fields",
				[]any{via.Host, via.Port, m.Branch(), len(m.List("via")), m.FromTag(), m.From().Display, m.To().URI, m.ToTag(), number, method, hops, contact.URI, note, m.Has("Subject"), string(m.Body)},
				[]any{"127.0.0.1", uint16(5999), "z9hG4bK-wsinv", 2, "f1", `"A \\\"; <B>,"`, "sip:2000@b.invalid", "", uint32(1), Invite, 70, "sip:1000@127.0.0.1:5999", "a, b", true, body})
		})
	}
}

func TestRelayedTextIsUnchanged(t *testing.T) {
	text := "invite sip:2000@b.invalid;x=1;x=2 SIP/2.0\r\n" +
		"Via: SIP/2.0/UDP [::1]:5999;branch=z9hG4bK1;oc-algo=\"loss,rate\"\r\n" +
		"Record-Route: <sip:c.invalid;lr;maddr=[::1]>;of=header, <sip:d.invalid;p=1;p=2>\r\n" +
		"ROUTE: \"Edge, west\" <sip:e.invalid;lr>\r\n" +
		"From: Jo <sip:1000@a.invalid> ; TAG=f1\r\n" +
		"To: tel:+44-20;tag=t1\r\n" +
		"call-id: c1\r\n" +
		"CSeq: 1  invite\r\n" +
		"Contact: <sip:1000@[::1]>;+sip.instance=\"<urn:uuid:1>\";note=\"two words\"\r\n" +
		"Refer-To: <sip:3000@c.invalid?Replaces=a%3Bto-tag%3Db>;of=header\r\n" +
		"Content-Length: 3\r\n\r\n\x00\r\xff"
	equal(t, "message", string(mustParse(t, text).Bytes()), text)
}

func TestLimitsAndRepairs(t *testing.T) {
	const own = 5 // header lines in options
	padding := MaxSize - len(options+"\r\n")
	for name, c := range map[string]struct {
		text   string
		status int
		drop   bool
	}{
		"most headers":          {text: options + strings.Repeat("X: y\r\n", maxHeaders-own) + "\r\n"},
		"too many headers":      {text: options + strings.Repeat("X: y\r\n", maxHeaders-own+1) + "\r\n", status: 513},
		"largest":               {text: options + "\r\n" + strings.Repeat("x", padding)},
		"too large":             {text: options + "\r\n" + strings.Repeat("x", padding+1), status: 513},
		"promises too much":     {text: options + "l: 70000\r\n\r\n", status: 513},
		"no blank line":         {text: options},
		"empty values":          {text: options + "Contact:\r\nContent-Type:\r\nMax-Forwards:\r\n\r\n"},
		"lengths that agree":    {text: options + "l: 0\r\nContent-Length: 0\r\n\r\n"},
		"lone CR":               {text: options + "Subject: a\rRoute: <sip:c.invalid>\r\n\r\n", status: 400},
		"no colon":              {text: options + "Subject\r\n\r\n", status: 400},
		"space in name":         {text: options + "Content Length: 0\r\n\r\n", status: 400},
		"bad route":             {text: options + "Route: <sip:c.invalid\r\n\r\n", status: 400},
		"too many hops":         {text: options + "Max-Forwards: 256\r\n\r\n", status: 400},
		"wildcard, no REGISTER": {text: options + "Contact: *\r\n\r\n", status: 400},
		"wildcard in REGISTER":  {text: strings.ReplaceAll(options, "OPTIONS", "REGISTER") + "Contact: *\r\n\r\n"},
		"final semicolon":       {text: strings.Replace(options, "tag=f1", "tag=f1;", 1)},
		"emergency":             {text: strings.Replace(options, "sip:2000@b.invalid", "urn:service:sos", 1)},
		"bare status":           {text: strings.Replace(options, "OPTIONS sip:2000@b.invalid SIP/2.0", "SIP/2.0 200", 1)},
		"bad ACK":               {text: strings.Replace(options, "OPTIONS", "ACK", 1), drop: true},
		"no Via":                {text: strings.Replace(options, "Via", "X", 1), drop: true},
		"HTTP":                  {text: "GET / HTTP/1.1\r\nHost: a\r\n\r\n", drop: true},
		"nothing":               {drop: true},
	} {
		if status, drop := outcome(c.text); status != c.status || drop != c.drop {
			t.Errorf("%s: status %d, drop %t; want %d, %t", name, status, drop, c.status, c.drop)
		}
	}
}

func TestBodyEndsAtContentLength(t *testing.T) {
	equal(t, "body", string(mustParse(t, options+"l: 2\r\n\r\nabcd").Body), "ab")
	equal(t, "body without a length", string(mustParse(t, options+"\r\nabcd").Body), "abcd")
}

func TestBodySize(t *testing.T) {
	for headers, want := range map[string]int{
		"":                           0,
		"content-LENGTH : 12\r\n":    12,
		"L:\r\n 7\r\n":               7,
		"Subject: a\r\n l: 9\r\n":    0,
		"l: 1\r\nl: 2\r\n":           -1,
		"Content-Length: +1\r\n":     -1,
		"l: 99999999999999999999\n":  -1,
		"X-Content-Length: 4\r\n":    0,
		"Content-Length: 0x10\r\n":   -1,
		"Content-Length: 000010\r\n": 10,
	} {
		size, ok := BodySize([]byte(options + headers + "\r\n"))
		if !ok {
			size = -1
		}
		equal(t, headers, size, want)
	}
}

func TestSipgoReadsWhatWeWrite(t *testing.T) {
	req := mustParse(t, caseText("mpart01"))
	resp := NewResponse(req, 183, "t1")
	resp.SetSDP(req.SDP())
	theirs, err := sip.ParseMessage(resp.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	tag, _ := theirs.To().Params.Get("tag")
	equal(t, "fields",
		[]any{theirs.(*sip.Response).StatusCode, tag, theirs.CallID().Value(), theirs.Via().Port, theirs.Body()},
		[]any{183, "t1", "mpart01@a.invalid", 5999, req.SDP()})
}

func FuzzParse(f *testing.F) {
	for _, c := range sipmsgtest.Cases() {
		f.Add([]byte(c.Text))
	}
	f.Add([]byte(options + nestedType + "\r\n" + nestedBody))
	f.Fuzz(func(t *testing.T, data []byte) {
		input := bytes.Clone(data)
		m, err := Parse(data)
		BodySize(data)
		continues := Continues(data)
		if !bytes.Equal(input, data) {
			t.Fatal("the input was changed")
		}
		if m == nil {
			return
		}
		if err == nil && (!m.IsRequest() || m.ToTag() != "") && !continues {
			t.Fatal("a message of a dialog would be screened")
		}
		if m.IsRequest() {
			marked := m.Clone()
			marked.MarkSource(source)
			resp := NewResponse(marked, 400, "t1").Bytes()
			if _, again := Parse(resp); err == nil && again != nil && len(resp) <= MaxSize {
				t.Fatalf("%v in our response\n%s", again, resp)
			}
		}
		if wire := m.Bytes(); err == nil && len(wire) <= MaxSize && len(m.headers) < maxHeaders {
			equal(t, "second trip", mustParse(t, string(wire)).Bytes(), wire)
		}
		if m.SDP() != nil {
			m.EditSDP(func([]byte) []byte { return []byte("v=0\r\n") })
			equal(t, "SDP", string(m.SDP()), "v=0\r\n")
		}
	})
}

func BenchmarkRelay(b *testing.B) {
	data := []byte(caseText("esc01"))
	b.ReportAllocs()
	for b.Loop() {
		m, err := Parse(data)
		if err != nil {
			b.Fatal(err)
		}
		m.MarkSource(source)
		m.Push("Via", "SIP/2.0/UDP 127.0.0.1:5060;branch="+NewBranch())
		m.Bytes()
	}
}
