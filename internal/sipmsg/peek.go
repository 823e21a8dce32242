package sipmsg

import "bytes"

// PeekCallID returns a message's Call-ID, or nil, without parsing the rest.
func PeekCallID(data []byte) []byte {
	_, rest := cutLine(bytes.TrimLeft(data, "\r\n"))
	for line, rest := cutField(rest); len(line) > 0; line, rest = cutField(rest) {
		if first := line[0] | 0x20; first != 'c' && first != 'i' { // in lower case
			continue
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		if name = bytes.TrimSpace(name); bytes.EqualFold(name, []byte("Call-ID")) || bytes.EqualFold(name, []byte("i")) {
			return bytes.TrimSpace(value)
		}
	}
	return nil
}
