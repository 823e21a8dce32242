package sipmsg

import "slices"

// DropSDP removes each session description. The other parts of a multipart body
// stay as they are; if there are none, the body becomes nil.
func (m *Message) DropSDP() {
	for m.SDP() != nil {
		_, params := SplitParams(m.Get("Content-Type"))
		boundary, _ := params.Get("boundary")
		spans := parts(m.Body, boundary)
		i := slices.IndexFunc(spans, func(s span) bool {
			var part Message
			part.Body, _ = part.readHeaders(m.Body[s.start:s.end])
			return part.SDP() != nil
		})
		switch {
		case i < 0 || len(spans) == 1:
			m.Body = nil
		case i == 0:
			m.Body = slices.Concat(m.Body[:spans[0].start], m.Body[spans[1].start:])
		default:
			m.Body = slices.Concat(m.Body[:spans[i-1].end], m.Body[spans[i].end:])
		}
	}
}
