package sipmsg

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// This file reads messages that are only looked at and never passed on, so
// nothing in it refuses one as invalid.

// Starts reports whether data begins with a request line or a status line.
func Starts(data []byte) bool {
	if len(data) == 0 || data[0] < 'A' || data[0] > 'Z' {
		return false
	}
	line, _, _ := bytes.Cut(data, []byte("\n"))
	return bytes.HasPrefix(line, []byte(version+" ")) || bytes.HasSuffix(bytes.TrimSpace(line), []byte(" "+version))
}

// HeadLength returns the offset of the body, or -1 if there is no blank line.
func HeadLength(data []byte) int {
	end := 0
	for line := range bytes.Lines(data) {
		end += len(line)
		if string(line) == "\r\n" || string(line) == "\n" {
			return end
		}
	}
	return -1
}

// Skim reads what it can of a message that may be sloppy or cut off. The body is
// part of data, and missing is how much more of it Content-Length promises.
func Skim(data []byte) (m *Message, missing int) {
	m = &Message{headers: make([]sip.Header, 0, usualHeaders)}
	line, rest := cutLine(bytes.TrimLeft(data, "\r\n"))
	_ = m.readStartLine(string(line)) // it keeps what it could read
	for line, rest = cutField(rest); len(line) > 0; line, rest = cutField(rest) {
		name, value, _ := strings.Cut(string(line), ":")
		if value = strings.TrimSpace(value); value != "" {
			m.Add(FullName(strings.TrimSpace(name)), value)
		}
	}
	size := len(rest)
	for _, value := range m.Values("Content-Length") {
		if n, err := strconv.ParseUint(value, 10, 31); err == nil {
			size = int(n)
		}
	}
	m.Del("Content-Length")
	m.Body = rest[:min(size, len(rest))]
	return m, size - len(m.Body)
}

// SkimAddress is [ParseAddress] for a value whose quotes or brackets may not pair up.
func SkimAddress(value string) Address {
	if a, err := ParseAddress(value); err == nil {
		return a
	}
	value = value[strings.LastIndexByte(value, '<')+1:]
	end := strings.IndexByte(value, '>')
	if end < 0 {
		end = strings.IndexByte(value+";", ';')
	}
	_, params := SplitParams(value[end:])
	return Address{URI: trim(value[:end]), Params: params}
}

// BareURI returns the URI in angle brackets in text. Text that has none is taken
// for a URI already, so it keeps its parameters.
func BareURI(text string) string {
	if !strings.Contains(text, "<") {
		return text
	}
	return SkimAddress(text).URI
}
