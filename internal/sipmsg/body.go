package sipmsg

import (
	"bytes"
	"slices"
	"strconv"
	"strings"
)

const (
	sdpType = "application/sdp"
	// maxNesting bounds multiparts inside multiparts; real bodies have two levels at most.
	maxNesting = 4
)

// SDP returns the session description, be it the body or the first such part of
// it, or nil if there is none.
func (m *Message) SDP() (first []byte) {
	m.editSDP(0, func(sdp []byte) []byte {
		if first == nil {
			first = sdp
		}
		return nil
	})
	return first
}

// HasType reports whether Content-Type starts with prefix, which is in lower case.
func (m *Message) HasType(prefix string) bool {
	return strings.HasPrefix(strings.ToLower(m.Get("Content-Type")), prefix)
}

// SetSDP makes sdp the whole body.
func (m *Message) SetSDP(sdp []byte) {
	m.Set("Content-Type", sdpType)
	m.Body = sdp
}

// EditSDP replaces each session description in turn with what edit makes of it,
// keeping every other byte of a multipart body.
func (m *Message) EditSDP(edit func(sdp []byte) []byte) {
	if body := m.editSDP(0, edit); body != nil {
		m.Body = body
	}
}

// editSDP returns the new body of m, a message or a body part. Both it and edit
// return nil for no change.
func (m *Message) editSDP(depth int, edit func([]byte) []byte) (body []byte) {
	kind, params := SplitParams(m.Get("Content-Type"))
	major, minor, _ := strings.Cut(kind, "/")
	major = trim(major)
	switch {
	case len(m.Body) == 0:
	case strings.EqualFold(major, "application") && strings.EqualFold(trim(minor), "sdp"):
		return edit(m.Body)
	case strings.EqualFold(major, "multipart") && depth < maxNesting:
		boundary, _ := params.Get("boundary")
		copied := 0
		for _, span := range parts(m.Body, boundary) {
			var part Message
			part.Body, _ = part.readHeaders(m.Body[span.start:span.end])
			if content := part.editSDP(depth+1, edit); content != nil {
				head := m.Body[span.start : span.end-len(part.Body)]
				body = append(body, m.Body[copied:span.start]...)
				body = append(append(body, withLength(head, len(content))...), content...)
				copied = span.end
			}
		}
		if body != nil {
			return append(body, m.Body[copied:]...)
		}
	}
	return nil
}

// withLength corrects the Content-Length in a part's head, if it has one.
func withLength(head []byte, size int) []byte {
	at := 0
	for line := range bytes.Lines(head) {
		name, value, found := bytes.Cut(bytes.TrimRight(line, "\r\n"), []byte(":"))
		if found && strings.EqualFold(trim(string(name)), "Content-Length") {
			at += len(name) + len(":")
			return slices.Concat(head[:at], []byte(" "+strconv.Itoa(size)), head[at+len(value):])
		}
		at += len(line)
	}
	return head
}

type span struct{ start, end int }

// parts finds the parts of a multipart body (RFC 2046 §5.1.1). mime/multipart
// would not say where they lie.
func parts(body []byte, boundary string) []span {
	var spans []span
	delimiter := []byte("--" + boundary)
	start, at := -1, 0
	for line := range bytes.Lines(body) {
		tail, found := bytes.CutPrefix(line, delimiter)
		tail, last := bytes.CutPrefix(tail, []byte("--"))
		if found && len(bytes.TrimSpace(tail)) == 0 {
			if start >= 0 {
				// The line break before a delimiter belongs to the delimiter.
				part := bytes.TrimSuffix(bytes.TrimSuffix(body[start:at], []byte("\n")), []byte("\r"))
				spans = append(spans, span{start, start + len(part)})
			}
			if last {
				return spans
			}
			start = at + len(line)
		}
		at += len(line)
	}
	if start >= 0 {
		spans = append(spans, span{start, len(body)})
	}
	return spans
}
