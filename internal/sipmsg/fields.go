package sipmsg

import (
	"cmp"
	"strconv"
	"strings"
	"time"
)

// The accessors in this file give zero values for a header that is missing or
// malformed. Parse has checked those that every message must have.

// CallID returns the Call-ID.
func (m *Message) CallID() string { return m.Get("Call-ID") }

// From returns the From address.
func (m *Message) From() Address {
	a, _ := splitAddress(m.Get("From"))
	return a
}

// To returns the To address.
func (m *Message) To() Address {
	a, _ := splitAddress(m.Get("To"))
	return a
}

// FromTag returns the tag of From, or "".
func (m *Message) FromTag() string { return m.From().Tag() }

// ToTag returns the tag of To, or "".
func (m *Message) ToTag() string { return m.To().Tag() }

// Agent returns the name of the sender's software, or "".
func (m *Message) Agent() string { return cmp.Or(m.Get("User-Agent"), m.Get("Server")) }

// Via returns the top Via.
func (m *Message) Via() Via {
	v, _ := parseVia(m.First("Via"))
	return v
}

// Branch returns the branch of the top Via, or "".
func (m *Message) Branch() string { return BranchOf(m.First("Via")) }

// BranchOf returns the branch in one value of Via, or "".
func BranchOf(via string) string {
	_, params := SplitParams(via)
	branch, _ := params.Get("branch")
	return branch
}

// CSeq returns the sequence number and its method.
func (m *Message) CSeq() (number uint32, method string) {
	digits, method := cutSpace(m.Get("CSeq"))
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil || !isToken(method) {
		return 0, ""
	}
	return uint32(n), method
}

// SetCSeq sets the sequence number and its method.
func (m *Message) SetCSeq(number uint32, method string) {
	m.Set("CSeq", strconv.FormatUint(uint64(number), 10)+" "+method)
}

// maxForwards returns the hop count, if there is one from 0 to 255.
func (m *Message) maxForwards() (hops int, ok bool) {
	n, err := strconv.ParseUint(m.Get("Max-Forwards"), 10, 8)
	if err != nil {
		return 0, false
	}
	return int(n), true
}

// RetryAfter returns the delay that Retry-After asks for, if it can be read.
func (m *Message) RetryAfter() (delay time.Duration, ok bool) {
	value := m.Get("Retry-After")
	if i := strings.IndexAny(value, " \t(;"); i >= 0 {
		value = value[:i]
	}
	seconds, err := strconv.ParseUint(value, 10, 32)
	if err != nil {
		return 0, false
	}
	return time.Duration(seconds) * time.Second, true
}
