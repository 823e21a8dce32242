package sipmsg

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

const (
	// MaxSize bounds a message, in bytes. It is all that a datagram can hold,
	// and about ten times an IMS INVITE with video.
	MaxSize = 65535
	// maxHeaders bounds the header lines of a message. It leaves room for a
	// Via and a Record-Route from each of 70 hops.
	maxHeaders = 256
)

// textHeaders is sipgo's header parser with no typed headers, so that every
// value keeps its text.
var textHeaders sip.HeadersParser

// Parse reads and checks one whole message, and keeps no reference to data.
// Bytes beyond Content-Length are ignored (RFC 3261 §18.3).
//
// The error is an *Error. With it comes what could be read of the message, if
// that is a request that can be answered, and otherwise nil.
func Parse(data []byte) (*Message, error) {
	m := &Message{headers: make([]sip.Header, 0, usualHeaders)}
	fault := m.read(bytes.TrimLeft(data, "\r\n"))
	if fault == nil {
		fault = m.validate()
	}
	switch {
	case fault == nil:
		return m, nil
	case m.answerable():
		return m, fault
	}
	return nil, fault
}

// read fills m in. It goes on past a fault, to find the headers of a response.
func (m *Message) read(data []byte) *Error {
	line, rest := cutLine(data)
	lineFault := m.readStartLine(string(line))
	if lineFault == errNotSIP {
		return lineFault
	}
	body, headerFault := m.readHeaders(rest)
	lengths := m.appendValues(make([]string, 0, 1), "Content-Length")
	m.Del("Content-Length")
	switch {
	case len(data) > MaxSize:
		return errTooLarge
	case lineFault != nil:
		return lineFault
	case headerFault != nil:
		return headerFault
	}
	if len(lengths) > 0 {
		size, ok := contentLength(lengths)
		if size > MaxSize-(len(data)-len(body)) {
			return errTooLarge
		}
		if !ok || size > len(body) {
			return errContentLength
		}
		body = body[:size]
	}
	if len(body) > 0 {
		m.Body = bytes.Clone(body)
	}
	return nil
}

// contentLength returns the size that all of values agree on.
func contentLength(values []string) (size int, ok bool) {
	for i, value := range values {
		n, err := strconv.ParseUint(value, 10, 31)
		if err != nil || i > 0 && int(n) != size {
			return 0, false
		}
		size = int(n)
	}
	return size, true
}

// readStartLine does not use sipgo, which changes a method's letter case and
// rewrites the Request-URI. It takes the extra spaces that RFC 4475 allows it to.
func (m *Message) readStartLine(line string) *Error {
	first, rest := cutSpace(trim(line))
	if isVersion(first) {
		code, reason := cutSpace(rest)
		status, err := strconv.Atoi(code)
		m.Status, m.Reason = status, reason
		if err != nil || len(code) != 3 || status < 100 || status > 699 || !strings.EqualFold(first, version) {
			return errStatusLine
		}
		return nil
	}
	split := strings.LastIndexAny(rest, " \t") + 1
	if !isToken(first) || !isVersion(rest[split:]) {
		return errNotSIP
	}
	m.Method, m.URI = first, trim(rest[:split])
	if !strings.EqualFold(rest[split:], version) {
		return errVersion
	}
	return nil
}

func isVersion(s string) bool { return len(s) >= 4 && strings.EqualFold(s[:4], "SIP/") }

func (m *Message) readHeaders(data []byte) (body []byte, fault *Error) {
	for {
		var line []byte
		if line, data = cutField(data); len(line) == 0 {
			return data, fault
		}
		if len(m.headers) == maxHeaders {
			return nil, errHeaderCount
		}
		if !m.readHeader(line) {
			fault = errHeaderLine
		}
	}
}

func (m *Message) readHeader(line []byte) bool {
	// The next hop might take a lone CR for the end of a line.
	if bytes.IndexByte(line, '\r') >= 0 {
		return false
	}
	headers, err := textHeaders.ParseHeader(m.headers, line)
	if err != nil {
		return false
	}
	last := &headers[len(headers)-1]
	name := (*last).Name()
	if !isToken(name) {
		return false
	}
	if full := FullName(name); full != name {
		*last = sip.NewHeader(full, (*last).Value())
	}
	m.headers = headers
	return true
}

// cutLine splits off a line that ends with CRLF, LF or the end of data.
func cutLine(data []byte) (line, rest []byte) {
	line, rest, _ = bytes.Cut(data, []byte("\n"))
	return bytes.TrimSuffix(line, []byte("\r")), rest
}

// cutField splits off a header line, joining any folded parts with a space.
// The line is empty at the end of the headers.
func cutField(data []byte) (line, rest []byte) {
	line, rest = cutLine(data)
	for copied := false; len(line) > 0 && len(rest) > 0 && isSpace(rest[0]); copied = true {
		if !copied {
			line = bytes.Clone(line)
		}
		var more []byte
		more, rest = cutLine(rest)
		line = append(append(bytes.TrimRight(line, " \t"), ' '), bytes.TrimLeft(more, " \t")...)
	}
	return line, rest
}

// BodySize returns the size of the body that follows head on a stream. Head is
// a message up to its blank line. Without Content-Length the size is 0; with an
// unreadable one ok is false, and the stream has lost its framing.
func BodySize(head []byte) (size int, ok bool) {
	var values []string
	_, head = cutLine(head)
	for line, rest := cutField(head); len(line) > 0; line, rest = cutField(rest) {
		name, value, _ := bytes.Cut(line, []byte(":"))
		name = bytes.TrimSpace(name)
		if bytes.EqualFold(name, []byte("Content-Length")) || bytes.EqualFold(name, []byte("l")) {
			values = append(values, string(bytes.TrimSpace(value)))
		}
	}
	return contentLength(values)
}
