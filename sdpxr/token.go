package sdpxr

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"

	"github.com/xrsbc/xrsbc/xr"
)

// Tokens that have rules of their own.
const (
	rcvrRTT     = "rcvr-rtt"
	statSummary = "stat-summary"
	pktDlyVar   = "pkt-dly-var"
	mosMetric   = "mos-metric"
)

// maxTokenBytes leaves room for a mos-metric token that names every algorithm.
const maxTokenBytes = 512

// Token is one parameter of an rtcp-xr attribute.
type Token struct {
	// Name is in lower case if it is registered, and otherwise as written.
	Name string
	// Args is what follows the name and its separator, which is a comma for
	// pkt-dly-var and an equals sign for the rest.
	Args string
}

// UnmarshalText reads a token from configuration, in any letter case. To catch
// typing mistakes it refuses an unregistered name unless that starts with "x-".
func (t *Token) UnmarshalText(text []byte) error {
	read, err := readToken(strings.Join(strings.Fields(string(text)), " "))
	if err != nil {
		return err
	}
	if !read.known() && !hasPrefixFold(read.Name, "x-") {
		return fmt.Errorf("unknown rtcp-xr token %q: %s", read.Name, suggest(read.Name))
	}
	*t = read
	return nil
}

// String returns the token as it is written in SDP.
func (t Token) String() string {
	if t.Args == "" {
		return t.Name
	}
	return t.Name + separator(t.Name) + t.Args
}

// known reports whether the token's name is registered with IANA.
func (t Token) known() bool { return xr.Types(t.Name) != nil }

// Size returns the largest block, in bytes, that the token asks for. For
// rcvr-rtt it is a hard limit on DLRR blocks; otherwise it is met by thinning.
func (t Token) Size() (bytes int, ok bool) {
	digits := ""
	if t.Name == rcvrRTT {
		_, digits, _ = strings.Cut(t.Args, ":")
	} else if grammars[t.Name] == sizeGrammar {
		digits = t.Args
	}
	if digits == "" {
		return 0, false
	}
	n, err := strconv.Atoi(digits)
	return n, err == nil
}

// SenderOnly reports whether this is rcvr-rtt=sender: whoever lists it answers
// block 4 only while sending RTP.
func (t Token) SenderOnly() bool {
	return t.Name == rcvrRTT && strings.HasPrefix(t.Args, "sender")
}

// collaborative tokens say what their writer will do; the rest are unilateral
// and ask for something (RFC 3611 §5.2).
func (t Token) collaborative() bool { return t.Name == rcvrRTT }

func separator(name string) string {
	if name == pktDlyVar {
		return ","
	}
	return "="
}

// grammar is the form of a token's arguments.
type grammar struct {
	pattern *regexp.Regexp
	hint    string
}

func newGrammar(pattern, hint string) *grammar {
	return &grammar{regexp.MustCompile(`^(?i:` + pattern + `)$`), hint}
}

const (
	numberPattern = `\d{1,9}`
	flagPattern   = `(loss|dup|jitt|TTL|HL)`
	pdvPattern    = `pdv=(\d|1[0-5])`
	limitsPattern = `n(thr|pc)=\d+\.\d+,p(thr|pc)=\d+\.\d+`
	calgPattern   = `calg:\d{1,4}(/(sendonly|recvonly|sendrecv|inactive))?=[^ ,]+( mosref=[^ ,]+)?`
)

var sizeGrammar = newGrammar(numberPattern, "a size in bytes, as in =400")

// grammars holds every registered token that takes arguments.
var grammars = map[string]*grammar{
	// RFC 3611 §5.1
	"pkt-loss-rle":   sizeGrammar,
	"pkt-dup-rle":    sizeGrammar,
	"pkt-rcpt-times": sizeGrammar,
	rcvrRTT: newGrammar(`(all|sender)(:`+numberPattern+`)?`,
		"=all or =sender, then perhaps a size in bytes, as in =all:400"),
	statSummary: newGrammar(flagPattern+`(,`+flagPattern+`)*`,
		"flags from loss, dup, jitt, TTL and HL, as in =loss,jitt"),
	// RFC 5725 §4
	"post-repair-loss-rle": sizeGrammar,
	// RFC 6798 §4
	pktDlyVar: newGrammar(pdvPattern+`|(`+pdvPattern+`,)?`+limitsPattern,
		"a type from 0 to 15, a pair of limits or both, as in ,pdv=1,nthr=0.0,ppc=95.0"),
	// RFC 7266 §4.1
	mosMetric: newGrammar(calgPattern+`(,`+calgPattern+`)*`, "algorithms, as in =calg:1=G107,calg:2=P863"),
	// RFC 7294 §5
	"conc-sec": newGrammar(numberPattern, "a threshold in milliseconds, as in =50"),
	// ETSI TS 183 063 defines these; they mean nothing to a relay.
	"grp-sync": newGrammar(`[^ ]+`, "arguments without spaces"),
}

// readToken reads a registered token into its usual spelling, and any other as written.
func readToken(text string) (Token, error) {
	if text == "" || len(text) > maxTokenBytes || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return Token{}, fmt.Errorf("an rtcp-xr token must be 1 to %d bytes of printable text", maxTokenBytes)
	}
	if text[0] == ':' { // first in a list, it would read as part of the attribute's own colon
		return Token{}, errors.New("an rtcp-xr token cannot start with a colon")
	}
	end := strings.IndexAny(text+"=", "=, ")
	name, rest := strings.ToLower(text[:end]), text[end:]
	if name == "recv-rtt" { // as RFC 3611 §6.3 misspells it
		name = rcvrRTT
	}
	if xr.Types(name) == nil {
		return unknownToken(text)
	}
	if rest == "" {
		if name == rcvrRTT { // pjsip leaves the mode out
			return Token{name, "all"}, nil
		}
		return Token{Name: name}, nil
	}
	g := grammars[name]
	if g == nil {
		return Token{}, fmt.Errorf("rtcp-xr token %q: %s takes no arguments; list each token on its own", text, name)
	}
	args, ok := strings.CutPrefix(rest, separator(name))
	if !ok || !g.pattern.MatchString(args) {
		return Token{}, fmt.Errorf("rtcp-xr token %q: %s takes %s", text, name, g.hint)
	}
	return spell(name, args)
}

func unknownToken(text string) (Token, error) {
	if strings.Contains(text, " ") {
		return Token{}, fmt.Errorf("rtcp-xr token %q holds a space; list each token on its own", text)
	}
	if name, args, _ := strings.Cut(text, "="); name != "" && args != "" {
		return Token{name, args}, nil
	}
	return Token{Name: text}, nil
}

var capitalFlags = strings.NewReplacer("ttl", "TTL", "hl", "HL")

// spell gives well-formed arguments the letter case that the RFCs print.
func spell(name, args string) (Token, error) {
	switch name {
	case rcvrRTT, pktDlyVar:
		args = strings.ToLower(args)
	case statSummary:
		args = capitalFlags.Replace(strings.ToLower(args))
		if strings.Contains(args, "TTL") && strings.Contains(args, "HL") {
			return Token{}, errors.New("rtcp-xr token stat-summary takes TTL or HL, not both")
		}
		args = uniteFlags("", args)
	}
	return Token{name, args}, nil
}

// uniteFlags adds more to a list of stat-summary flags. Block 6 has one field
// for TTL and HL, so the first of those two stands.
func uniteFlags(list, more string) string {
	flags := strings.FieldsFunc(list, func(r rune) bool { return r == ',' })
	rival := map[string]string{"TTL": "HL", "HL": "TTL"}
	for flag := range strings.SplitSeq(more, ",") {
		if flag != "" && !slices.Contains(flags, flag) && !slices.Contains(flags, rival[flag]) {
			flags = append(flags, flag)
		}
	}
	return strings.Join(flags, ",")
}

// suggest gives the remedy for an unknown name.
func suggest(name string) string {
	const farthest = 4 // edits; beyond that a suggestion is a guess
	remedy, least := `use a registered name such as voip-metrics, or a vendor's that starts with "x-"`, farthest+1
	for blockType := range 256 {
		known := xr.Type(blockType).Token()
		if d := levenshtein.ComputeDistance(strings.ToLower(name), known); d < least && xr.Types(known) != nil {
			remedy, least = fmt.Sprintf("did you mean %q?", known), d
		}
	}
	return remedy
}
