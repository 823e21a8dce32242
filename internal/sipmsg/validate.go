package sipmsg

import "github.com/emiago/sipgo/sip"

// Error says why a message was refused. Its text never comes from the message.
type Error struct {
	Status int    // of the response that a request gets
	Reason string // that response's reason phrase
	Cause  string // one of a fixed few words, for counters
}

func (e *Error) Error() string { return "invalid SIP message: " + e.Reason }

var (
	errNotSIP        = &Error{sip.StatusBadRequest, "Not SIP", "not_sip"}
	errStatusLine    = &Error{sip.StatusBadRequest, "Bad Status-Line", "start_line"}
	errRequestURI    = &Error{sip.StatusBadRequest, "Bad Request-URI", "start_line"}
	errHeaderLine    = &Error{sip.StatusBadRequest, "Bad Header Line", "header"}
	errContentLength = &Error{sip.StatusBadRequest, "Bad Content-Length", "content_length"}
	errScheme        = &Error{416, ReasonPhrase(416), "scheme"}
	errMethod        = &Error{sip.StatusNotImplemented, ReasonPhrase(501), "method"}
	errVersion       = &Error{sip.StatusVersionNotSupported, ReasonPhrase(505), "version"}
	errTooLarge      = &Error{sip.StatusMessageTooLarge, ReasonPhrase(513), "too_large"}
	errHeaderCount   = &Error{sip.StatusMessageTooLarge, "Too Many Headers", "too_large"}
)

func badHeader(what, name string) *Error {
	return &Error{sip.StatusBadRequest, what + " " + name, "header"}
}

// answerable reports whether a response to m could find its way back.
func (m *Message) answerable() bool {
	return m.Method != "" && m.Method != Ack && m.Via().Host != ""
}

// validate checks the parts of a message that routing and dialogs rely on, and
// no others (RFC 3261 §16.3).
func (m *Message) validate() *Error {
	if fault := m.validateCounts(); fault != nil {
		return fault
	}
	if via, ok := parseVia(m.First("Via")); !ok || !via.Params.wellFormed() {
		return badHeader("Bad", "Via")
	}
	for _, name := range [...]string{"From", "To"} {
		if _, err := ParseAddress(m.Get(name)); err != nil {
			return badHeader("Bad", name)
		}
	}
	if !isWord(m.CallID()) {
		return badHeader("Bad", "Call-ID")
	}
	if _, method := m.CSeq(); method == "" {
		return badHeader("Bad", "CSeq")
	}
	if m.IsRequest() {
		return m.validateRequest()
	}
	return nil
}

func (m *Message) validateCounts() *Error {
	for _, single := range [...]struct {
		name     string
		required bool
	}{{"From", true}, {"To", true}, {"Call-ID", true}, {"CSeq", true}, {"Max-Forwards", false}, {"Content-Type", false}} {
		count := 0
		for _, h := range m.headers {
			if named(h, single.name) {
				count++
			}
		}
		if count > 1 {
			return badHeader("Repeated", single.name)
		}
		if count == 0 && single.required {
			return badHeader("Missing", single.name)
		}
	}
	return nil
}

func (m *Message) validateRequest() *Error {
	if _, method := m.CSeq(); method != m.Method {
		if !KnownMethod(m.Method) {
			return errMethod
		}
		return badHeader("Wrong Method in", "CSeq")
	}
	uri, err := ParseURI(m.URI)
	if err != nil || uri.Headers != "" {
		return errRequestURI
	}
	switch uri.Scheme {
	case "sip", "sips", "tel", "urn": // emergency calls go to urn:service:sos (RFC 5031)
	default:
		return errScheme
	}
	if _, ok := m.maxForwards(); !ok && m.Get("Max-Forwards") != "" {
		return badHeader("Bad", "Max-Forwards")
	}
	for _, name := range [...]string{"Contact", "Route", "Record-Route"} {
		for item := range m.elements(name) {
			wildcard := item == "*" && name == "Contact" && m.Method == Register
			if _, err := ParseAddress(item); err != nil && !wildcard {
				return badHeader("Bad", name)
			}
		}
	}
	return nil
}
