package saved

import (
	"iter"
	"strings"

	"github.com/tidwall/gjson"
)

// An outline lists the values of a JSON text, each followed by those inside it. A call's state
// is many levels deep, and a standby must read thousands at once. gjson and encoding/json
// would scan the text again at each level.
type outline []entry

type entry struct {
	name string // if it is a member of an object
	text string
	size int // of its own outline
}

// add appends the outline of the value that valid JSON starts with, and returns the text after it.
func (o *outline) add(name, text string) (rest string) {
	at := len(*o)
	*o = append(*o, entry{name: name})
	switch text[0] {
	case '{', '[':
		for rest = skipSeparators(text[1:]); rest[0] != '}' && rest[0] != ']'; rest = skipSeparators(rest) {
			member := ""
			if text[0] == '{' {
				member, rest = cutName(rest)
			}
			rest = o.add(member, rest)
		}
		rest = rest[1:]
	case '"':
		rest = skipString(text)
	default:
		for rest = text; rest != "" && !isSeparator(rest[0]) && rest[0] != '}' && rest[0] != ']'; {
			rest = rest[1:]
		}
	}
	own := &(*o)[at]
	own.text, own.size = text[:len(text)-len(rest)], len(*o)-at
	return rest
}

// text returns that of the outermost value.
func (o outline) text() string { return o[0].text }

// parts yields the members or the items of the outermost value.
func (o outline) parts() iter.Seq2[int, outline] {
	return func(yield func(int, outline) bool) {
		for i, rest := 0, o[1:]; len(rest) > 0 && yield(i, rest[:rest[0].size]); i++ {
			rest = rest[rest[0].size:]
		}
	}
}

func (o outline) length() (parts int) {
	for range o.parts() {
		parts++
	}
	return parts
}

func cutName(text string) (name, value string) {
	rest := skipString(text)
	quoted := text[:len(text)-len(rest)]
	if name = quoted[1 : len(quoted)-1]; strings.Contains(name, `\`) {
		name = gjson.Parse(quoted).Str
	}
	return name, skipSeparators(rest)
}

func skipString(text string) string {
	i := 1
	for ; text[i] != '"'; i++ {
		if text[i] == '\\' {
			i++
		}
	}
	return text[i+1:]
}

func isSeparator(c byte) bool { return c <= ' ' || c == ',' || c == ':' }

func skipSeparators(text string) string {
	for isSeparator(text[0]) {
		text = text[1:]
	}
	return text
}
