package shape

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Rule rewrites the numbers that a regular expression matches.
type Rule struct {
	match    *regexp.Regexp
	template string // for [regexp.Regexp.ExpandString]
}

var (
	// group takes one digit only, so that "$10" is the first group and then a zero.
	group = regexp.MustCompile(`\$[0-9]`)
	// bracedGroup is the same as Go and the shell write it.
	bracedGroup = regexp.MustCompile(`\$\{([0-9])\}`)
	// plain matches what a replacement may hold besides groups.
	plain = regexp.MustCompile(`^[A-Za-z0-9+*#._~-]*$`)
)

// NewRule returns a rule that puts replace in the place of the first match. In
// replace, $1 to $9 (or ${1} to ${9}) stand for the groups of the match, and $0 for all of it.
func NewRule(match *regexp.Regexp, replace string) (Rule, error) {
	if match == nil {
		return Rule{}, errors.New("a rule needs a regular expression to match")
	}
	replace = bracedGroup.ReplaceAllString(replace, "$$$1")
	if !plain.MatchString(group.ReplaceAllString(replace, "")) {
		return Rule{}, errors.New("not part of a number; use digits, letters, + * # . _ ~ - and $1 to $9 for the groups of the match")
	}
	for _, reference := range group.FindAllString(replace, -1) {
		if int(reference[1]-'0') > match.NumSubexp() {
			return Rule{}, fmt.Errorf("the match has no group %s; put brackets round the part of it to keep", reference)
		}
	}
	braced := func(reference string) string { return "${" + reference[1:] + "}" }
	return Rule{match, group.ReplaceAllStringFunc(replace, braced)}, nil
}

// Rules are tried in order, and only the first that matches is applied.
type Rules []Rule

func (rules Rules) rewrite(number string) string {
	for _, r := range rules {
		if at := r.match.FindStringSubmatchIndex(number); at != nil {
			return number[:at[0]] + string(r.match.ExpandString(nil, r.template, number, at)) + number[at[1]:]
		}
	}
	return number
}

// Apply returns uri with its number rewritten. A URI that has no number, or would
// be left with none, stays as it is. So does that of an anonymous party.
func (rules Rules) Apply(uri sipmsg.URI) sipmsg.URI {
	if len(rules) == 0 || uri.User == "" || uri.Host == "" && uri.Scheme != "tel" || isAnonymous(uri) {
		return uri
	}
	was := uri.Number()
	now := rules.rewrite(was)
	if now == was || now == "" {
		return uri
	}
	uri = uri.WithNumber(now)
	if now[0] == '+' {
		// Only a local number has a context (RFC 3966 §5.1.5).
		user, params := sipmsg.SplitParams(uri.User)
		uri.User, uri.Params = user+string(params.Without("phone-context")), uri.Params.Without("phone-context")
	}
	return uri
}

// isAnonymous reports whether uri withholds a name, in full (RFC 3323 §4.1.1.3) or as PBXs do.
func isAnonymous(uri sipmsg.URI) bool {
	return strings.EqualFold(uri.Host, "anonymous.invalid") || strings.EqualFold(uri.User, "anonymous")
}
