package hep

import (
	"regexp"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
)

var (
	// secretHeader matches the name of a SIP header that holds credentials.
	secretHeader = regexp.MustCompile(`(?i)^(?:proxy-)?(?:authorization|authentication-info)[ \t]*:`)
	// cryptoSuite matches the part of a crypto attribute's value that comes before its key.
	cryptoSuite = regexp.MustCompile(`(?i)^\d+[ \t]+\w+[ \t]+(?:inline:)?`)
)

// redact overwrites a SIP message's credentials and media keys in place. Its
// length stays the same, so Content-Length is still true. It divides lines as the
// relay does, so whatever that would take for a key is blanked.
func redact(message []byte) {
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
