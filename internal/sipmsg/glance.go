package sipmsg

import "bytes"

// Continues reports, at a small part of the cost of Parse and with none of its
// checks, whether data looks like part of something under way: a response, a
// CANCEL, or a request with a To tag.
func Continues(data []byte) bool {
	line, rest := cutLine(bytes.TrimLeft(data, "\r\n"))
	if bytes.HasPrefix(line, []byte(Cancel+" ")) || isVersion(string(line[:min(len(line), len("SIP/"))])) {
		return true
	}
	for line, rest = cutField(rest); len(line) > 0; line, rest = cutField(rest) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimSpace(name); bytes.EqualFold(name, []byte("To")) || bytes.EqualFold(name, []byte("t")) {
			_, params := SplitParams(string(value))
			return params.Has("tag")
		}
	}
	return false
}
