package sipmsg

import "strings"

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

func trim(s string) string {
	for s != "" && isSpace(s[0]) {
		s = s[1:]
	}
	for s != "" && isSpace(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

// cutSpace splits s at its first run of white space.
func cutSpace(s string) (word, rest string) {
	for i := range len(s) {
		if isSpace(s[i]) {
			return s[:i], trim(s[i:])
		}
	}
	return s, ""
}

func isAlphanumeric(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
}

// madeOf reports whether s is one or more letters, digits and marks.
func madeOf(s, marks string) bool {
	for i := range len(s) {
		if !isAlphanumeric(s[i]) && strings.IndexByte(marks, s[i]) < 0 {
			return false
		}
	}
	return s != ""
}

// isToken reports whether s is a token (RFC 3261 §25.1).
func isToken(s string) bool { return madeOf(s, "-.!%*_+`'~") }

// isWord reports whether s is not empty and has no space or control character.
func isWord(s string) bool {
	for i := range len(s) {
		if s[i] <= ' ' || s[i] == 0x7f {
			return false
		}
	}
	return s != ""
}

// quotedLen returns the length of the quoted string that opens s, or -1 if it
// is never closed.
func quotedLen(s string) int {
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i + 1
		}
	}
	return -1
}

// indexBare returns the index of the first c outside quotes and angle
// brackets, or -1.
func indexBare(s string, c byte) int {
	if strings.IndexByte(s, c) < 0 {
		return -1
	}
	for i := 0; i < len(s); {
		n := 1
		switch s[i] {
		case c:
			return i
		case '"':
			n = quotedLen(s[i:])
		case '<':
			n = strings.IndexByte(s[i:], '>') + 1
		}
		if n <= 0 {
			break
		}
		i += n
	}
	return -1
}

// cutElement splits the first item from a comma-separated list.
func cutElement(s string) (item, rest string) {
	if i := indexBare(s, ','); i >= 0 {
		return trim(s[:i]), trim(s[i+1:])
	}
	return trim(s), ""
}

// Quote returns text as a quoted string, with spaces for control characters.
func Quote(text string) string {
	b := append(make([]byte, 0, len(text)+2), '"')
	for _, c := range []byte(text) {
		switch {
		case c == '"' || c == '\\':
			b = append(b, '\\')
		case c < ' ' || c == 0x7f:
			c = ' '
		}
		b = append(b, c)
	}
	return string(append(b, '"'))
}

// unquote undoes the quoting of s, if it is a quoted string.
func unquote(s string) string {
	if !strings.HasPrefix(s, `"`) || quotedLen(s) != len(s) {
		return s
	}
	b := make([]byte, 0, len(s))
	for i := 1; i < len(s)-1; i++ {
		if s[i] == '\\' {
			i++
		}
		b = append(b, s[i])
	}
	return string(b)
}
