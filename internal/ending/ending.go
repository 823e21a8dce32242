// Package ending words how a call ended, for the record's end.detail. Every part
// that sees SIP uses it, so that one cause reads the same in every record.
package ending

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxQuoted bounds each piece of a peer's text in a sentence, in characters.
const maxQuoted = 120

// Cause is what a record says of an end besides its reason. The zero value is unknown.
type Cause struct {
	Detail string
	Q850   int // 0 unless a peer gave one
}

// Fill puts the cause in end.
func (c Cause) Fill(end *record.End) {
	if c.Detail != "" {
		end.Detail = new(c.Detail)
	}
	if c.Q850 != 0 {
		end.Q850Cause = new(c.Q850)
	}
}

// Of explains a BYE, a CANCEL or a refusal of an INVITE. sender is the subject of
// the sentence, such as "The callee".
func Of(m *sipmsg.Message, sender string) Cause {
	return Citing(m, sender+" "+deed(m))
}

// Citing returns the sentence that clause begins, ended with what m says of its own cause.
func Citing(m *sipmsg.Message, clause string) Cause {
	var (
		cause Cause
		text  string
		said  []string
	)
	for _, value := range m.List("Reason") { // RFC 3326
		protocol, params := sipmsg.SplitParams(value)
		number, _ := params.Get("cause")
		// The cause has seven bits (Q.850 §2.2.5).
		if n, err := strconv.ParseUint(number, 10, 7); err == nil && cause.Q850 == 0 && strings.EqualFold(protocol, "Q.850") {
			cause.Q850 = int(n)
		}
		own, _ := params.Get("text")
		text = cmp.Or(text, own)
	}
	if cause.Q850 != 0 {
		said = append(said, "Q.850 cause "+strconv.Itoa(cause.Q850))
	}
	_, warning, _ := strings.Cut(m.First("Warning"), `"`) // after its code and agent
	for _, text := range [...]string{text, strings.TrimSuffix(warning, `"`)} {
		if text = Plain(text); text != "" {
			said = append(said, `"`+text+`"`)
		}
	}
	if said != nil {
		clause += " (" + strings.Join(said, ", ") + ")"
	}
	cause.Detail = clause + "."
	return cause
}

func deed(m *sipmsg.Message) string {
	switch {
	case m.Method == sipmsg.Bye:
		return "hung up"
	case m.Method == sipmsg.Cancel:
		return "cancelled the call"
	case m.Status == 401 || m.Status == 407:
		return "asked for credentials with " + Status(m)
	case m.Status < 400:
		return "redirected the call with " + Status(m)
	}
	return "refused the call with " + Status(m)
}

// Status returns a response's status and phrase, such as "486 Busy Here".
func Status(res *sipmsg.Message) string {
	return strings.TrimSpace(fmt.Sprint(res.Status, " ", cmp.Or(Plain(res.Reason), sipmsg.ReasonPhrase(res.Status))))
}

// Plain returns a copy of a peer's text that is short, printable and on one line.
func Plain(text string) string {
	var plain []rune
	for _, r := range text {
		if len(plain) == maxQuoted {
			return string(plain) + "…"
		}
		if !unicode.IsPrint(r) {
			r = ' '
		}
		plain = append(plain, r)
	}
	return strings.TrimSpace(string(plain))
}
