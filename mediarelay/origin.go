package mediarelay

import (
	"hash/crc32"
	"slices"
	"strconv"

	"github.com/xrsbc/xrsbc/internal/sdpline"
)

// origin follows the bodies that one side is sent. The relay's edits can change
// while the peer's own SDP does not, and a changed body needs a new version
// (RFC 3264 §8).
type origin struct {
	// Line is a checksum of the last o= line up to the end of its version, and Body
	// of the last body, both as the peer numbered them.
	Line uint32
	Body uint32
	// Ahead is what has been added to the peer's version.
	Ahead uint64
}

// stamp returns the body with the version that it should have.
func (o *origin) stamp(body []byte) []byte {
	l, start := sdpline.Find(string(body), 'o')
	if start < 0 {
		return body
	}
	before, digits, _ := l.CutVersion()
	if digits == "" {
		return body
	}
	line, whole := crc32.ChecksumIEEE([]byte(l.Lead+before+digits)), crc32.ChecksumIEEE(body)
	if line == o.Line && whole != o.Body {
		o.Ahead++
	}
	o.Line, o.Body = line, whole
	version, err := strconv.ParseUint(digits, 10, 63)
	if err != nil || o.Ahead == 0 {
		return body
	}
	start += len(l.Lead) + len(before)
	return slices.Concat(body[:start], strconv.AppendUint(nil, version+o.Ahead, 10), body[start+len(digits):])
}
