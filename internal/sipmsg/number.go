package sipmsg

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
)

const (
	dialDigits = "+0123456789*#"
	// visualSeparators only make a telephone number easier to read (RFC 3966 §5.1.1).
	visualSeparators = "-.()"
)

// User returns the part of a header value or URI that people know a party by,
// as it was written: the user of a SIP URI, or its host if it has no user, or
// the number of a tel URI. Anything else is returned as it is.
func User(address string) string {
	uri := BareURI(address)
	scheme, rest, _ := strings.Cut(uri, ":")
	switch strings.ToLower(scheme) {
	case "sip", "sips", "tel":
		if i := strings.IndexAny(rest, "@;?"); i >= 0 {
			return rest[:i]
		}
		return rest
	}
	return uri
}

// Number returns the form in which numbers are compared. Text is a header
// value, a URI, or a number as a person types it. The result has no escapes or
// parameters, and a telephone number also loses its separators and spaces. A
// SIP URI with no user gives its host.
func Number(text string) string {
	text = strings.TrimSpace(text)
	name, _, _ := strings.Cut(User(text), ";")
	if uri, err := ParseURI(BareURI(text)); err == nil && uri.Host != "" {
		if uri.User == "" {
			return name // the dots of an IP address are not separators
		}
		name, _ = uri.splitUser()
	} else if _, err := netip.ParseAddr(text); err == nil {
		return text // the host that User gives for a URI with no user
	}
	return dialled(name, visualSeparators+" ")
}

// Number returns what was dialled: the user part, unescaped and without its
// parameters. A telephone number also loses its visual separators.
func (u URI) Number() string {
	name, _ := u.splitUser()
	return dialled(name, visualSeparators)
}

// wildcard matches a star after a plain number, or the ".*" of a regular expression.
var wildcard = regexp.MustCompile(`^[+0-9(). -]+\*+$`)

// RoutePrefix returns a route's prefix in the form of [URI.Number], or an error
// with a remedy if it was evidently meant as a pattern. The route takes strip
// characters off the number; a star among those is part of a technical prefix.
func RoutePrefix(text string, strip int) (string, error) {
	prefix := dialled(text, visualSeparators+" ")
	switch {
	case prefix == "" && text != "":
		return "", errors.New("has only separators; leave the prefix out to match every number")
	case wildcard.MatchString(text) && strip < len(prefix):
		return "", errors.New("* is not a wildcard, and a prefix needs none; remove it, or write %2A if callers dial it")
	}
	return prefix, nil
}

// dialled unescapes name, and takes the separators out of a telephone number.
func dialled(name, separators string) string {
	if plain, err := url.PathUnescape(name); err == nil {
		name = plain
	}
	if strings.Trim(name, dialDigits+separators) != "" {
		return name
	}
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(separators, r) {
			return -1
		}
		return r
	}, name)
}

// splitUser splits the user part before its parameters or password.
func (u URI) splitUser() (name, rest string) {
	if i := strings.IndexAny(u.User, ";:"); i >= 0 && u.Host != "" {
		return u.User[:i], u.User[i:]
	}
	return u.User, ""
}

// WithNumber returns u with another number, escaped, and the same user
// parameters.
func (u URI) WithNumber(number string) URI {
	var user []byte
	for _, c := range []byte(number) {
		if isAlphanumeric(c) || strings.IndexByte("-_.!~*'()&=+$/", c) >= 0 {
			user = append(user, c)
		} else {
			user = fmt.Appendf(user, "%%%02X", c)
		}
	}
	_, rest := u.splitUser()
	u.User = string(user) + rest
	return u
}
