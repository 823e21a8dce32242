package mediarelay

import (
	"hash/crc32"
	"regexp"
	"slices"
	"strconv"
)

// origin follows the bodies that one side is sent. The relay's edits can change
// while the peer's own SDP does not, and a changed body needs a new version
// (RFC 3264 §8).
type origin struct {
	// Line and Body are checksums of the last o= line and body, as the peer numbered it.
	Line uint32
	Body uint32
	// Ahead is what has been added to the peer's version.
	Ahead uint64
}

var originVersion = regexp.MustCompile(`(?m)^[ \t]*o=\S+ +\S+ +(\d+)`)

// stamp returns the body with the version that it should have.
func (o *origin) stamp(body []byte) []byte {
	at := originVersion.FindSubmatchIndex(body)
	if at == nil {
		return body
	}
	line, whole := crc32.ChecksumIEEE(body[at[0]:at[1]]), crc32.ChecksumIEEE(body)
	if line == o.Line && whole != o.Body {
		o.Ahead++
	}
	o.Line, o.Body = line, whole
	version, err := strconv.ParseUint(string(body[at[2]:at[3]]), 10, 63)
	if err != nil || o.Ahead == 0 {
		return body
	}
	return slices.Concat(body[:at[2]], strconv.AppendUint(nil, version+o.Ahead, 10), body[at[3]:])
}
