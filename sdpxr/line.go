package sdpxr

import (
	"strings"
	"unicode"
)

// isPadding reports whether r is what careless software leaves around a line.
func isPadding(r rune) bool { return r == ' ' || r == '\t' || r == 0 || r == '\ufeff' }

// line is one line of SDP. Its four parts, joined, are the original bytes.
type line struct {
	lead, text, trail, ending string
}

// splitLines cuts at CRLF, LF and a lone CR, so that no peer can find a line
// where this package saw none.
func splitLines(sdp string) []line {
	lines := make([]line, 0, strings.Count(sdp, "\n")+1)
	for sdp != "" {
		end := 0
		for end < len(sdp) && sdp[end] != '\r' && sdp[end] != '\n' {
			end++
		}
		content := sdp[:end]
		sdp = sdp[end:]
		ending := sdp[:min(len(sdp), 1)]
		if strings.HasPrefix(sdp, "\r\n") {
			ending = "\r\n"
		}
		sdp = sdp[len(ending):]
		rest := strings.TrimLeftFunc(content, isPadding)
		text := strings.TrimRightFunc(rest, isPadding)
		lines = append(lines, line{content[:len(content)-len(rest)], text, rest[len(text):], ending})
	}
	return lines
}

// kind returns the line's type letter in lower case, or 0 if it has none.
func (l line) kind() byte {
	if len(l.text) < 2 || l.text[1] != '=' {
		return 0
	}
	return l.text[0] | 0x20
}

// value returns what follows the equals sign of a line that has a kind.
func (l line) value() string { return l.text[2:] }

// pair splits an a= or b= line into a lower-case name and a value. A space is
// taken in place of the colon.
func (l line) pair() (name, value string) {
	name = strings.TrimSpace(l.value())
	if i := strings.IndexAny(name, ": \t"); i >= 0 {
		name, value = name[:i], strings.TrimLeft(name[i:], ": \t")
	}
	return strings.ToLower(name), value
}

func (l line) appendTo(out []byte) []byte {
	out = append(out, l.lead...)
	out = append(out, l.text...)
	out = append(out, l.trail...)
	return append(out, l.ending...)
}

// cutLastField splits text at its last run of white space.
func cutLastField(text string) (rest, field string) {
	rest = strings.TrimRightFunc(text, func(r rune) bool { return !unicode.IsSpace(r) })
	return strings.TrimRightFunc(rest, unicode.IsSpace), text[len(rest):]
}

// The fields of an m= line that the relay edits.
const (
	portField    = 1
	profileField = 2
)

// withField returns a line's text with one field of its value replaced. It
// divides fields as the readers do, so that the two cannot disagree.
func withField(text string, index int, replacement string) string {
	end := len("m=")
	for field := range strings.FieldsSeq(text[end:]) {
		start := end + strings.Index(text[end:], field)
		end = start + len(field)
		if index--; index < 0 {
			return text[:start] + replacement + text[end:]
		}
	}
	return text
}
