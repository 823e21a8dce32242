package shape

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Names is a list of header names. One that ends in a star stands for all that start with the rest of it.
type Names []string

// NewNames returns the list with compact names spelt out.
func NewNames(written []string) Names {
	names := slices.Clone(written)
	for i, name := range names {
		names[i] = sipmsg.FullName(name)
	}
	return names
}

// Has reports whether the list stands for name, in any letter case.
func (names Names) Has(name string) bool {
	return slices.ContainsFunc(names, func(own string) bool {
		if prefix, isPattern := strings.CutSuffix(own, "*"); isPattern {
			return len(name) >= len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
		}
		return strings.EqualFold(name, own)
	})
}

// essential are the headers without which a message cannot be delivered, matched or read.
var essential = Names{
	"Via", "Route", "Record-Route", "Path", "Max-Forwards", "From", "To", "Call-ID", "CSeq", "Contact",
	"Content-Type", "Content-Length", "RSeq", "RAck",
}

// token is that of RFC 3261 §25.1, less the star.
var token = regexp.MustCompile("^[A-Za-z0-9.!%_+`'~-]+$")

// CheckRemoval says why a name, which may end in a star, cannot be in [Shape.Remove].
func CheckRemoval(name string) error {
	switch {
	case name != "*" && !token.MatchString(strings.TrimSuffix(name, "*")):
		return errors.New("not a header's name; write one such as X-Account, or its start and a star, as in X-*")
	case essential.Has(sipmsg.FullName(name)):
		return fmt.Errorf("SIP itself depends on %s, so it cannot be set or removed; for From and To, use rewrite and domain", sipmsg.FullName(name))
	}
	return nil
}

// CheckSetting says why a header cannot be in [Shape.Set]. It never quotes the value, which may be a secret.
func CheckSetting(name, value string) error {
	switch {
	case !token.MatchString(name):
		return errors.New("not a header's name; write the name alone, as in X-Account")
	case strings.TrimSpace(value) == "":
		return errors.New("has no value; give one, or list the header in remove_headers")
	case strings.ContainsFunc(value, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }):
		return errors.New("the value has a line break or another control character; write it on one line")
	}
	return CheckRemoval(name)
}
