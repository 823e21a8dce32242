// Package sipmsg reads, checks, edits and writes SIP messages.
//
// It uses sipgo's header type and header-line parser. Header values
// stay as the text that arrived and are read on demand, because sipgo's typed
// headers miss legal spellings and change what they write back.
package sipmsg

import (
	"bytes"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

const version = "SIP/2.0"

// Message is a request or a response. Header names match in any letter case.
// Content-Length is never among the headers: Bytes works it out.
type Message struct {
	Method, URI string // of a request
	Status      int    // of a response
	Reason      string
	Body        []byte

	headers []sip.Header
}

// IsRequest reports whether m is a request.
func (m *Message) IsRequest() bool { return m.Status == 0 }

// Clone returns a copy that shares m's body.
func (m *Message) Clone() *Message {
	const roomToEdit = 4
	c := *m
	c.headers = append(make([]sip.Header, 0, len(m.headers)+roomToEdit), m.headers...)
	return &c
}

// Extract returns a request with m's first line and only the named headers.
func (m *Message) Extract(names ...string) *Message {
	part := &Message{Method: m.Method, URI: m.URI, headers: make([]sip.Header, 0, len(names))}
	part.Copy(m, names...)
	return part
}

// Headers yields the name and value of each header line, in order.
func (m *Message) Headers() iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for _, h := range m.headers {
			if !yield(h.Name(), h.Value()) {
				return
			}
		}
	}
}

func named(h sip.Header, name string) bool {
	own := h.Name()
	return len(own) == len(name) && (own == name || strings.EqualFold(own, name))
}

func (m *Message) index(name string) int {
	return slices.IndexFunc(m.headers, func(h sip.Header) bool { return named(h, name) })
}

// Has reports whether m has the header, even an empty one.
func (m *Message) Has(name string) bool { return m.index(name) >= 0 }

// Get returns the value of the first line with that name, or "".
func (m *Message) Get(name string) string {
	if i := m.index(name); i >= 0 {
		return m.headers[i].Value()
	}
	return ""
}

// Values returns the value of every line with that name.
func (m *Message) Values(name string) []string { return m.appendValues(nil, name) }

func (m *Message) appendValues(values []string, name string) []string {
	for _, h := range m.headers {
		if named(h, name) {
			values = append(values, h.Value())
		}
	}
	return values
}

// elements yields the items of a comma-separated header, across all its lines.
func (m *Message) elements(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, h := range m.headers {
			if !named(h, name) {
				continue
			}
			for rest := h.Value(); rest != ""; {
				var item string
				if item, rest = cutElement(rest); item != "" && !yield(item) {
					return
				}
			}
		}
	}
}

// List returns the items of a comma-separated header, across all its lines.
func (m *Message) List(name string) []string { return slices.Collect(m.elements(name)) }

// First returns the first item of a comma-separated header, or "".
func (m *Message) First(name string) string {
	for item := range m.elements(name) {
		return item
	}
	return ""
}

// HasToken reports whether a list such as Supported or Allow holds token.
func (m *Message) HasToken(name, token string) bool {
	for item := range m.elements(name) {
		if strings.EqualFold(item, token) {
			return true
		}
	}
	return false
}

// Add appends a header line.
func (m *Message) Add(name, value string) {
	m.headers = append(m.headers, sip.NewHeader(name, value))
}

// Set leaves one line with that name, in the place of the first.
func (m *Message) Set(name, value string) {
	i := m.index(name)
	if i < 0 {
		m.Add(name, value)
		return
	}
	m.headers[i] = sip.NewHeader(name, value)
	rest := slices.DeleteFunc(m.headers[i+1:], func(h sip.Header) bool { return named(h, name) })
	m.headers = m.headers[:i+1+len(rest)]
}

// Del removes every line with one of the names.
func (m *Message) Del(names ...string) {
	for _, name := range names {
		m.headers = slices.DeleteFunc(m.headers, func(h sip.Header) bool { return named(h, name) })
	}
}

// Copy appends every line of from that has one of the names.
func (m *Message) Copy(from *Message, names ...string) {
	for _, name := range names {
		for _, h := range from.headers {
			if named(h, name) {
				m.headers = append(m.headers, h)
			}
		}
	}
}

// Push puts value first in a list such as Via, Route, Record-Route or Path.
func (m *Message) Push(name, value string) {
	i := m.index(name)
	if i < 0 && !strings.EqualFold(name, "Via") {
		// Start a new list below the Vias, so that they stay together.
		i = slices.IndexFunc(m.headers, func(h sip.Header) bool { return !named(h, "Via") })
	}
	m.headers = slices.Insert(m.headers, max(i, 0), sip.NewHeader(name, value))
}

// Pop removes and returns the first item of a list, or "" if there is none.
func (m *Message) Pop(name string) string {
	for i := m.index(name); i >= 0; i = m.index(name) {
		item, rest := cutElement(m.headers[i].Value())
		if rest == "" {
			m.headers = slices.Delete(m.headers, i, i+1)
		} else {
			m.headers[i] = sip.NewHeader(m.headers[i].Name(), rest)
		}
		if item != "" {
			return item
		}
	}
	return ""
}

// Bytes returns m as it goes on the wire. A line break inside any field is
// written as a space, so no text can add a line of its own.
func (m *Message) Bytes() []byte {
	const fixed = len(version + " 000 \r\nContent-Length: 65535\r\n\r\n")
	size := fixed + len(m.Method) + len(m.URI) + len(m.Reason) + len(m.Body)
	for _, h := range m.headers {
		size += len(h.Name()) + len(": \r\n") + len(h.Value())
	}
	b := make([]byte, 0, size)
	if m.IsRequest() {
		b = appendLine(b, m.Method, " ", m.URI, " "+version)
	} else {
		b = appendLine(b, version+" ", strconv.Itoa(m.Status), " ", m.Reason)
	}
	for _, h := range m.headers {
		if !named(h, "Content-Length") {
			b = appendLine(b, h.Name(), ": ", h.Value())
		}
	}
	b = appendLine(b, "Content-Length: ", strconv.Itoa(len(m.Body)))
	return append(appendLine(b), m.Body...)
}

func appendLine(b []byte, parts ...string) []byte {
	start := len(b)
	for _, part := range parts {
		b = append(b, part...)
	}
	if line := b[start:]; bytes.IndexByte(line, '\r') >= 0 || bytes.IndexByte(line, '\n') >= 0 {
		for i, c := range line {
			if c == '\r' || c == '\n' {
				line[i] = ' '
			}
		}
	}
	return append(b, "\r\n"...)
}
