package config

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/sip"
)

type rewrite struct {
	Number  party   `key:"number"`
	Match   pattern `key:"match"`
	Replace string  `key:"replace"`
}

// party says which number a rule is for.
type party uint8

const (
	called party = iota
	calling
)

func (p *party) UnmarshalText(text []byte) error {
	return setting.Parse(p, []string{called: "called", calling: "calling"}, text)
}

// pattern is a regular expression.
type pattern struct{ compiled *regexp.Regexp }

func (p *pattern) UnmarshalText(text []byte) (err error) {
	if bare := strings.TrimLeft(string(text), "^("); strings.HasPrefix(bare, "+") || strings.HasPrefix(bare, "*") {
		// Go would read ^+44 as the start, once or more, and then 44.
		return fmt.Errorf(`%c repeats what comes before it; write \%[1]c for the character itself, within single quotes`, bare[0])
	}
	p.compiled, err = regexp.Compile(string(text))
	if fault, ok := errors.AsType[*syntax.Error](err); ok {
		return fmt.Errorf(`not a regular expression (%s); write one such as '^0(\d+)$', within single quotes`, fault.Code)
	}
	return err
}

// host is a host name or an IP address.
type host string

func (h *host) UnmarshalText(text []byte) error {
	if addr, ok := parseAddr(string(text)); ok && !strings.EqualFold(string(text), "localhost") {
		*h = host(addr.String())
	} else if hostName.MatchString(strings.ToLower(string(text))) {
		*h = host(strings.TrimSuffix(string(text), "."))
	} else {
		return errors.New("not a host; write a name or an IP address with no scheme or port, as in sip.example.net")
	}
	return nil
}

// encodingName is the name of a codec in SDP, with its clock rate or without. Channels, as in rtpmap, are ignored.
type encodingName string

var encodingForm = regexp.MustCompile(`^([A-Za-z][A-Za-z0-9._-]*)(?:(/[1-9][0-9]*)(?:/[1-9])?)?$`)

// usualNames has SDP's names for the codecs that PBXs and price lists call something else.
var usualNames = map[string]string{
	"alaw": "PCMA", "g711a": "PCMA", "ulaw": "PCMU", "mulaw": "PCMU", "g711u": "PCMU", "g711": "PCMA or PCMU",
	"g.711": "PCMA or PCMU", "g.711a": "PCMA", "g.711u": "PCMU", "g.722": "G722", "g.729": "G729",
}

func (e *encodingName) UnmarshalText(text []byte) error {
	if usual, ok := usualNames[strings.ToLower(string(text))]; ok {
		return fmt.Errorf("SDP has another name for this codec; write %s", usual)
	}
	parts := encodingForm.FindStringSubmatch(string(text))
	if parts == nil {
		return errors.New("not an encoding; write its name in SDP, as in PCMA or opus/48000")
	}
	*e = encodingName(parts[1] + parts[2])
	return nil
}

func (l *loader) buildShaping(key string, w trunk) sip.Shaping {
	s := sip.Shaping{
		In: l.buildRewrites(key+".rewrite.in", w.Rewrite.In), Out: l.buildRewrites(key+".rewrite.out", w.Rewrite.Out),
		Domain: string(w.Domain), RemoveHeaders: w.RemoveHeaders, SetHeaders: w.SetHeaders, Untrusted: !w.Trusted,
	}
	for i, name := range w.RemoveHeaders {
		if err := shape.CheckRemoval(name); err != nil {
			l.fail(item(key+".remove_headers", i), "%v", err)
		}
	}
	for name, value := range w.SetHeaders {
		if err := shape.CheckSetting(name, value); err != nil {
			l.fail(child(key+".set_headers", name), "%v", err)
		}
	}
	return s
}

func (l *loader) buildRewrites(key string, written []rewrite) []sip.Rewrite {
	var rewrites []sip.Rewrite
	for i, w := range written {
		key := item(key, i)
		switch _, err := shape.NewRule(w.Match.compiled, w.Replace); {
		case l.faulty[key]:
		case !l.given(key+".number") || !l.given(key+".match") || !l.given(key+".replace"):
			l.fail(key, `a rule needs all three keys, as in {number: called, match: '^0(\d+)$', replace: '+44$1'}`)
		case err != nil:
			l.fail(key+".replace", "%v", err)
		}
		rewrites = append(rewrites, sip.Rewrite{Calling: w.Number == calling, Match: w.Match.compiled, Replace: w.Replace})
	}
	return rewrites
}
