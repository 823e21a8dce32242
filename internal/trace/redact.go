package trace

import (
	"bytes"
	"regexp"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

var (
	// secretHeader matches the name of a SIP header that holds credentials.
	secretHeader = regexp.MustCompile(`(?i)^(?:proxy-)?(?:authorization|authentication-info)[ \t]*:`)
	// cryptoSuite matches the part of a crypto attribute's value that comes before its key.
	cryptoSuite = regexp.MustCompile(`(?i)^\d+[ \t]+\w+[ \t]+(?:inline:)?`)
	// uriPassword matches the password that RFC 3261 §19.1.1 lets a URI hold.
	uriPassword = regexp.MustCompile(`sips?:[\w.!~*'()%&=+$-]+:([\w.!~*'()%&=+$,-]+)@`)
	// besideDigits matches what may stay of a line of application/dtmf-relay.
	besideDigits = regexp.MustCompile(`(?i)^(?:signal *= *|duration *= *\d+)`)
)

// Redact overwrites a SIP message's credentials, media keys and DTMF digits in
// place. Its length stays the same, so Content-Length is still true.
func Redact(message []byte) {
	message = bytes.TrimLeft(message, "\r\n")
	if head := sipmsg.HeadLength(message); head >= 0 && head < len(message) && hasPrivateBody(message, message[head:]) {
		blankBody(message[head:])
	}
	for _, at := range uriPassword.FindAllSubmatchIndex(message, -1) {
		overwrite(message[at[2]:at[3]])
	}
	blankKeys(message)
}

// hasPrivateBody reports whether a body may hold digits or audio, or is encoded so that its
// keys cannot be found. Vendors carry digits by INFO in many forms, so all its bodies count.
func hasPrivateBody(message, body []byte) bool {
	m, _ := sipmsg.Skim(message)
	encoding, types := m.Get("Content-Encoding"), strings.ToLower(strings.Join(m.Values("Content-Type"), ","))
	if strings.Contains(types, "multipart") {
		types = strings.ToLower(string(body))
	}
	return m.Method == sipmsg.Info || strings.HasSuffix(m.Get("CSeq"), sipmsg.Info) ||
		encoding != "" && !strings.EqualFold(encoding, "identity") ||
		strings.Contains(types, "/dtmf") || strings.Contains(types, "kpml-response") || strings.Contains(types, "audio/")
}

// blankBody leaves only line ends, and how long a digit was. In a binary body, any other byte may be a digit.
func blankBody(body []byte) {
	for line := range bytes.SplitSeq(body, []byte("\r\n")) {
		overwrite(line[len(besideDigits.Find(line)):])
	}
}

func overwrite(secret []byte) {
	for i := range secret {
		secret[i] = 'X'
	}
}

// blankKeys divides lines as the relay does, so whatever that would take for a key is blanked.
func blankKeys(message []byte) {
	lines := sdpline.Split(string(message))
	start := -1 // of the secret in a line's text
	for i, l := range lines {
		// A line goes on after white space (RFC 3261 §7.3.1), and for SIP after a lone CR.
		if start >= 0 && (strings.IndexAny(l.Lead, " \t") == 0 || lines[i-1].Ending == "\r") {
			start = 0
		} else {
			start = secretStart(l)
		}
		if start >= 0 {
			lines[i].Text = l.Text[:start] + blank(l.Text[start:])
		}
	}
	lines.AppendTo(message[:0])
}

// secretStart returns where a secret begins in a line's text, or -1.
func secretStart(l sdpline.Line) int {
	switch l.Kind() {
	case 'k':
		return len("k=")
	case 'a':
		switch name, value := l.Pair(); name {
		case "crypto":
			return strings.LastIndex(l.Text, value) + len(cryptoSuite.FindString(value))
		case "key-mgmt", "ice-pwd":
			return strings.LastIndex(l.Text, value)
		}
	}
	if at := secretHeader.FindStringIndex(l.Text); at != nil {
		return at[1]
	}
	return -1
}

func blank(secret string) string {
	out := []byte(secret)
	for i, c := range out {
		if c > ' ' {
			out[i] = 'X'
		}
	}
	return string(out)
}
