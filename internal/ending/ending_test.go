package ending

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

func skim(head string) *sipmsg.Message {
	m, _ := sipmsg.Skim([]byte(head + "\r\n\r\n"))
	return m
}

func TestOf(t *testing.T) {
	const bye = "BYE sip:a@b SIP/2.0\r\n"
	for head, want := range map[string]Cause{
		bye + "To: <sip:a@b>":                                                 {"It hung up.", 0},
		bye + `Reason: Q.850 ;cause=16 ;text="Terminated"`:                    {`It hung up (Q.850 cause 16, "Terminated").`, 16}, // RFC 3326 §2
		bye + `Reason: SIP;cause=200;text="a, b", q.850;CAUSE=31`:             {`It hung up (Q.850 cause 31, "a, b").`, 31},
		bye + "Reason: SIP;cause=17":                                          {"It hung up.", 0},
		bye + "Reason: Q.850;cause=128":                                       {"It hung up.", 0},
		"CANCEL sip:a@b SIP/2.0":                                              {"It cancelled the call.", 0},
		"SIP/2.0 302 Moved":                                                   {"It redirected the call with 302 Moved.", 0},
		"SIP/2.0 488 No\r\n" + `Warning: 304 host "Media type not available"`: {`It refused the call with 488 No ("Media type not available").`, 0},
	} {
		if got := Of(skim(head), "It"); got != want {
			t.Errorf("%q: got %+v, want %+v", head, got, want)
		}
	}
}

func TestComplete(t *testing.T) {
	for want, end := range map[string]record.End{
		"The callee hung up.":                      {Reason: record.Bye, By: new(record.Callee)},
		"A party hung up.":                         {Reason: record.Bye},
		"The call was refused with 404 Not Found.": {Reason: record.Rejected, SIPStatus: new(404)},
		"Known.": {Reason: record.Rejected, Detail: new("Known.")},
	} {
		if Complete(&end); *end.Detail != want {
			t.Errorf("got %q, want %q", *end.Detail, want)
		}
	}
}

func FuzzOf(f *testing.F) {
	f.Add("SIP/2.0 500 \x1b[31m\xff" + strings.Repeat("é", 500) + "\r\nReason: Q.850;cause=1;text=\"\u202e\"\r\nWarning: 399 a \"" + strings.Repeat("b", 500))
	f.Fuzz(func(t *testing.T, head string) {
		cause := Of(skim(head), "It")
		unprintable := strings.ContainsFunc(cause.Detail, func(r rune) bool { return !unicode.IsPrint(r) })
		if unprintable || !utf8.ValidString(cause.Detail) || utf8.RuneCountInString(cause.Detail) > 4*maxQuoted || cause.Q850 > 127 {
			t.Errorf("%+q, %d", cause.Detail, cause.Q850)
		}
	})
}
