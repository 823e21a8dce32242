package sipmsg

import (
	"errors"
	"strings"
)

var errAddress = errors.New("malformed address")

// Address is one value of From, To, Contact, Route and the like. Its parts keep
// the text that they were written with.
type Address struct {
	Display string // with its quotes, if it had any
	URI     string
	Params  Params // of the header, not of the URI
}

// ParseAddress reads a name-addr or addr-spec and its parameters (RFC 3261 §20.10).
func ParseAddress(value string) (Address, error) {
	a, ok := splitAddress(value)
	if !ok || !a.Params.wellFormed() {
		return Address{}, errAddress
	}
	if _, err := ParseURI(a.URI); err != nil {
		return Address{}, err
	}
	return a, nil
}

func splitAddress(value string) (Address, bool) {
	head, params := SplitParams(value)
	open := indexBare(head, '<')
	if open < 0 {
		// A URI with a comma or a question mark needs angle brackets.
		return Address{URI: head, Params: params}, !strings.ContainsAny(head, ",?")
	}
	uri, closed := strings.CutSuffix(head[open+1:], ">")
	return Address{Display: trim(head[:open]), URI: trim(uri), Params: params}, closed
}

// Tag returns the tag parameter, or "".
func (a Address) Tag() string {
	tag, _ := a.Params.Get("tag")
	return tag
}

// WithTag returns a with that tag, or with none if tag is empty.
func (a Address) WithTag(tag string) Address {
	if tag == "" {
		a.Params = a.Params.Without("tag")
	} else {
		a.Params = a.Params.With("tag", tag)
	}
	return a
}

// String returns a as a header value, always with angle brackets.
func (a Address) String() string {
	if a.Display == "" {
		return "<" + a.URI + ">" + string(a.Params)
	}
	return a.Display + " <" + a.URI + ">" + string(a.Params)
}
