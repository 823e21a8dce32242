// Package sdpline divides a session description into lines and edits them, keeping
// every byte that it is not asked to change. Whatever edits SDP uses it, so that
// all agree on what a line, a field and an attribute's name are.
package sdpline

import (
	"slices"
	"strings"
	"unicode"
)

// Line is one line of SDP. Its four parts, joined, are the original bytes.
type Line struct {
	// Lead and Trail are the padding that careless software leaves around Text.
	Lead, Text, Trail, Ending string
}

// Kind returns the line's type letter in lower case, or 0 if it has none.
func (l Line) Kind() byte {
	if len(l.Text) < 2 || l.Text[1] != '=' {
		return 0
	}
	return l.Text[0] | 0x20
}

// Value returns what follows the equals sign of a line that has a kind.
func (l Line) Value() string { return l.Text[2:] }

// Pair splits an a= or b= line into a lower-case name and a value. A space is
// taken in place of the colon.
func (l Line) Pair() (name, value string) {
	name = strings.TrimSpace(l.Value())
	if i := strings.IndexAny(name, ": \t"); i >= 0 {
		name, value = name[:i], strings.TrimLeft(name[i:], ": \t")
	}
	return strings.ToLower(name), value
}

// IsAttribute reports whether the line is the attribute with a lower-case name.
func (l Line) IsAttribute(name string) bool {
	if l.Kind() != 'a' {
		return false
	}
	own, _ := l.Pair()
	return own == name
}

// The fields of an m= line, before its formats.
const (
	MediaField = iota
	PortField
	ProfileField
	FormatsField
)

// WithField returns the line with one field of its value replaced, if it has that field.
func (l Line) WithField(index int, replacement string) Line {
	if before, field, after := l.cutField(index); field != "" {
		l.Text = before + replacement + after
	}
	return l
}

// cutField cuts the text around one of the fields that [strings.Fields] finds in the value.
func (l Line) cutField(index int) (before, field, after string) {
	end := len("m=")
	for field := range strings.FieldsSeq(l.Value()) {
		start := end + strings.Index(l.Text[end:], field)
		end = start + len(field)
		if index == 0 {
			return l.Text[:start], field, l.Text[end:]
		}
		index--
	}
	return l.Text, "", ""
}

// CutVersion cuts the text of an o= line around the digits of its session version,
// if it has any. The version is the field before "IN": it is the third (RFC 8866 §5.2)
// only if the user name is neither missing nor holds a space.
func (l Line) CutVersion() (before, digits, after string) {
	index := 2
	for i, field := range slices.Backward(strings.Fields(l.Value())) {
		if strings.EqualFold(field, "IN") {
			index = i - 1
			break
		}
	}
	before, field, _ := l.cutField(index)
	digits = strings.TrimSuffix(field, strings.TrimLeft(field, "0123456789"))
	return before, digits, l.Text[len(before)+len(digits):]
}

// WithOriginAddress returns an o= line with another address, if it ends as
// "IN IP4 host" does. The new address has that form too.
func (l Line) WithOriginAddress(address string) Line {
	rest, _ := cutLastField(l.Text)
	rest, family := cutLastField(rest)
	start := max(len(rest)-len("IN"), 0)
	if strings.EqualFold(rest[start:], "IN") && (strings.EqualFold(family, "IP4") || strings.EqualFold(family, "IP6")) {
		l.Text = rest[:start] + address
	}
	return l
}

// cutLastField splits text at its last run of white space.
func cutLastField(text string) (rest, field string) {
	rest = strings.TrimRightFunc(text, func(r rune) bool { return !unicode.IsSpace(r) })
	return strings.TrimRightFunc(rest, unicode.IsSpace), text[len(rest):]
}
