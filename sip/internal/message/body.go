package message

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

// SDP returns the session description, be it the body or one of its parts, or
// nil if there is none.
func (m *Message) SDP() []byte {
	sdp, _ := m.findSDP(0)
	return sdp
}

// SetSDP replaces the session description, keeping every other byte of a
// multipart body. If there is none, sdp becomes the whole body.
func (m *Message) SetSDP(sdp []byte) {
	old, rebuild := m.findSDP(0)
	if old == nil {
		m.Set("Content-Type", sdpType)
		m.Body = sdp
		return
	}
	m.Body = rebuild(sdp)
}

// findSDP returns the first session description in m, a message or a body
// part, and a function that makes m's body anew around another.
func (m *Message) findSDP(depth int) (sdp []byte, rebuild func([]byte) []byte) {
	kind, params := SplitParams(m.Get("Content-Type"))
	major, minor, _ := strings.Cut(kind, "/")
	major = trim(major)
	switch {
	case len(m.Body) == 0:
	case strings.EqualFold(major, "application") && strings.EqualFold(trim(minor), "sdp"):
		return m.Body, func(sdp []byte) []byte { return sdp }
	case strings.EqualFold(major, "multipart") && depth < maxNesting:
		boundary, _ := params.Get("boundary")
		for _, span := range parts(m.Body, boundary) {
			var part Message
			part.Body, _ = part.readHeaders(m.Body[span.start:span.end])
			if sdp, inner := part.findSDP(depth + 1); sdp != nil {
				return sdp, func(sdp []byte) []byte {
					content := inner(sdp)
					head := m.Body[span.start : span.end-len(part.Body)]
					return slices.Concat(m.Body[:span.start], withLength(head, len(content)), content, m.Body[span.end:])
				}
			}
		}
	}
	return nil, nil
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
