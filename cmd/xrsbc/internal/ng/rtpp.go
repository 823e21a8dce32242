package ng

import (
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/bencode"
)

// maxBrackets is deeper than any flag needs.
const maxBrackets = 8

// branchChoices are values of via-branch that tell Kamailio which Via header to read.
var branchChoices = []string{"1", "2", "3", "auto", "next", "extra", "auto-next", "auto-extra"}

// rtppFields reads flags as a script wrote them, which Kamailio 6 passes on in the key
// rtpp-flags: "RTP/AVP ICE=remove codec=[strip=[all] offer=[PCMA PCMU]]".
func rtppFields(text string) fields {
	f := fields{}
	for _, item := range (&rtppReader{text}).items(0) {
		if pair, ok := item.(bencode.Dict); ok {
			f.addAll(pair)
		} else {
			f.add("flags", item)
		}
	}
	if slices.Contains(branchChoices, first(f["via-branch"])) {
		delete(f, "via-branch")
	}
	return f
}

type rtppReader struct{ rest string }

// items reads up to a closing bracket or the end. Each key=value is a dictionary of its own.
func (r *rtppReader) items(depth int) (items bencode.List) {
	for {
		r.rest = strings.TrimLeft(r.rest, " \t\r\n")
		if r.rest == "" || depth > 0 && r.skip("]") {
			return items
		}
		if end := strings.IndexAny(r.rest, "=[] \t\r\n"); end > 0 && r.rest[end] == '=' {
			key := r.rest[:end]
			r.rest = r.rest[end+1:]
			items = append(items, bencode.Dict{key: r.value(depth)})
		} else {
			items = append(items, r.value(depth))
		}
	}
}

func (r *rtppReader) value(depth int) any {
	if depth < maxBrackets && r.skip("[") {
		return r.items(depth + 1)
	}
	ends := " \t\r\n"
	if depth > 0 { // outside brackets, one may be part of an IPv6 address in a URI
		ends += "]"
	}
	end := strings.IndexAny(r.rest, ends)
	if end < 0 {
		end = len(r.rest)
	}
	word := r.rest[:end]
	r.rest = r.rest[end:]
	return word
}

func (r *rtppReader) skip(prefix string) (found bool) {
	r.rest, found = strings.CutPrefix(r.rest, prefix)
	return found
}
