package sipmsg

import "slices"

// DropSDP removes each session description. The other parts of a multipart body
// stay as they are; if there are none, the body becomes nil.
func (m *Message) DropSDP() {
	if m.SDP() == nil {
		return
	}
	body := m.Body
	m.Body = nil
	if !m.HasType("multipart") {
		return
	}
	_, params := SplitParams(m.Get("Content-Type"))
	boundary, _ := params.Get("boundary")
	spans := parts(body, boundary)
	for i, s := range spans {
		var part Message
		part.Body, _ = part.readHeaders(body[s.start:s.end])
		switch {
		case part.SDP() != nil:
		case m.Body == nil:
			m.Body = slices.Concat(body[:spans[0].start], body[s.start:s.end])
		default:
			m.Body = append(m.Body, body[spans[i-1].end:s.end]...) // with the delimiter before it
		}
	}
	if m.Body != nil {
		m.Body = append(m.Body, body[spans[len(spans)-1].end:]...)
	}
}
