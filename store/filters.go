package store

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// Query selects the records that pass all of its filters. A zero field filters nothing.
type Query struct {
	// Number is the start of either party's number or user name, or of the dialled, routed
	// or asserted number. Separators, escapes and a leading + are ignored on both sides.
	Number string
	// CallID and Trunk are those of either leg. In Trunk, the case of A to Z does not matter.
	CallID, Trunk string
	// Blamed is the trunk that the verdict counts against, in either case too.
	Blamed string
	// Address is an IP address that either peer's media came from, or that its SDP gave. A port is ignored.
	Address string
	// Since and Until select calls that ended at or after the one, and before the other.
	Since, Until time.Time
	// MinMOS and MaxMOS bound MOS-LQ, inclusively. Either leaves out calls with no score.
	MinMOS, MaxMOS float64
	// Verdict is a cause, "bad" for any cause, or "good" for a scored call with none.
	Verdict string
	// Reason is why the call ended.
	Reason record.Reason
	// Violations selects calls in which a peer broke its trunk's policy.
	Violations bool

	// Cursor is a Page's Next, to go on from there.
	Cursor string
	// Limit is the most records in a page: 50 if zero, and never over 1,000.
	Limit int
}

// Filter describes one filter of a Query, for a command line or a form to offer.
type Filter struct {
	// Name is what Query.Set takes.
	Name string
	// Title and Hint label a form's field. Help is a phrase that names the value in back quotes.
	Title, Hint, Help string
	// Choices, unless nil, are the only values allowed.
	Choices []string

	// field points into a Query. Its type decides how text is read.
	field func(*Query) any
	// where tests a row of the calls table, and passes must say the same of a record in Redis.
	where  func(*Query) condition
	passes func(*Query, *facts) bool
	// In Redis a record is indexed by its terms, and one that passes has a term that seek selects.
	// A range with no last term selects all. tag is stored, and two filters may share one.
	tag   string
	terms func(*facts) []string
	seek  func(*Query) termRange
}

// Filters lists every filter, in the order that a form shows them.
func Filters() []Filter { return slices.Clone(filters) }

// Field points to the field of q that the filter sets.
func (f Filter) Field(q *Query) any { return f.field(q) }

var verdictCauses = strings.Fields("loss burst_loss jitter delay no_media silence distortion sbc_drop")

// filters is the one list of what can be searched by. The flags of xrsbc calls,
// the API's parameters, its OpenAPI file and the page's form are made from it.
var filters = []Filter{{
	Name: "number", Title: "Number", Hint: "Start of any number",
	Help:  "only calls in which either party's number, or the dialled, routed or asserted one, starts with `PREFIX`",
	field: func(q *Query) any { return &q.Number },
	where: func(q *Query) condition { return whereNumber(q.Number) },
	passes: func(q *Query, f *facts) bool {
		return slices.ContainsFunc(f.numbers(), func(number string) bool { return hasNumber(number, q.Number) })
	},
	tag:   "n",
	terms: numberTerms,
	seek:  seekNumber,
}, {
	Name: "call_id", Title: "Call-ID", Hint: "Of either leg",
	Help:   "only calls with this `CALL-ID` on either leg",
	field:  func(q *Query) any { return &q.CallID },
	where:  func(q *Query) condition { return where("LEG_call_id", "LEG_call_id = ?", q.CallID) },
	passes: func(q *Query, f *facts) bool { return f.caller.callID == q.CallID || f.callee.callID == q.CallID },
	tag:    "c",
	terms:  func(f *facts) []string { return []string{digest(f.caller.callID), digest(f.callee.callID)} },
	seek:   func(q *Query) termRange { return exactly(digest(q.CallID)) },
}, {
	Name: "trunk", Title: "Trunk", Hint: "Of either leg",
	Help:  "only calls from or to the trunk `NAME`",
	field: func(q *Query) any { return &q.Trunk },
	where: func(q *Query) condition { return where("LEG_trunk", "LEG_trunk = ? COLLATE NOCASE", q.Trunk) },
	passes: func(q *Query, f *facts) bool {
		return equalNoCase(f.caller.trunk, q.Trunk) || equalNoCase(f.callee.trunk, q.Trunk)
	},
	tag:   "t",
	terms: func(f *facts) []string { return []string{foldCase(f.caller.trunk), foldCase(f.callee.trunk)} },
	seek:  func(q *Query) termRange { return exactly(foldCase(q.Trunk)) },
}, {
	Name: "blamed", Title: "Blamed trunk", Hint: "Named by the verdict",
	Help:   "only calls whose verdict blames the network of the trunk `NAME`",
	field:  func(q *Query) any { return &q.Blamed },
	where:  whereBlamed,
	passes: func(q *Query, f *facts) bool { return equalNoCase(f.blamedTrunk(), q.Blamed) },
	tag:    "b",
	terms:  func(f *facts) []string { return []string{foldCase(f.blamedTrunk())} },
	seek:   func(q *Query) termRange { return exactly(foldCase(q.Blamed)) },
}, {
	Name: "address", Title: "Media address", Hint: "IP address of either peer",
	Help:  "only calls in which a peer's media came from the IP `ADDRESS`, or its SDP gave it",
	field: func(q *Query) any { return &q.Address },
	where: func(q *Query) condition {
		return condition{table: "addresses", index: "address", test: "address = ?", value: normalHost(q.Address)}
	},
	passes: func(q *Query, f *facts) bool { return slices.Contains(addressesOf(f.call), normalHost(q.Address)) },
	tag:    "a",
	terms:  func(f *facts) []string { return addressesOf(f.call) },
	seek:   func(q *Query) termRange { return exactly(normalHost(q.Address)) },
}, {
	Name: "verdict", Title: "Verdict",
	Help:    "only calls with this `VERDICT`: good, bad, or a cause such as loss, no_media or sbc_drop",
	Choices: append([]string{"good", "bad"}, verdictCauses...),
	field:   func(q *Query) any { return &q.Verdict },
	where:   whereVerdict,
	passes:  passesVerdict,
	tag:     "v",
	terms:   verdictTerms,
	seek:    func(q *Query) termRange { return exactly(q.Verdict) },
}, {
	Name: "reason", Title: "End",
	Help:    "only calls that ended for this `REASON`, such as media_timeout",
	Choices: strings.Fields("bye cancel rejected policy timeout media_timeout shutdown recovered operator fault unanswered"),
	field:   func(q *Query) any { return (*string)(&q.Reason) },
	where:   func(q *Query) condition { return where("reason", "end_reason = ?", q.Reason) },
	passes:  func(q *Query, f *facts) bool { return f.call.End.Reason == q.Reason },
	tag:     "r",
	terms:   func(f *facts) []string { return []string{string(f.call.End.Reason)} },
	seek:    func(q *Query) termRange { return exactly(string(q.Reason)) },
}, {
	Name: "since", Title: "Since (UTC)", Hint: "2h, 7d or a date",
	Help:   "only calls that ended at or after `TIME`",
	field:  func(q *Query) any { return &q.Since },
	where:  func(q *Query) condition { return where("end", "ended_ms >= ?", q.Since.UnixMilli()) },
	passes: func(q *Query, f *facts) bool { return f.endedMS >= q.Since.UnixMilli() },
}, {
	Name: "until", Title: "Until (UTC)", Hint: "YYYY-MM-DD hh:mm",
	Help:   "only calls that ended before `TIME`",
	field:  func(q *Query) any { return &q.Until },
	where:  func(q *Query) condition { return where("end", "ended_ms < ?", q.Until.UnixMilli()) },
	passes: func(q *Query, f *facts) bool { return f.endedMS < q.Until.UnixMilli() },
}, {
	Name: "min_mos", Title: "MOS from",
	Help:   "only calls with a MOS-LQ of at least `SCORE`",
	field:  func(q *Query) any { return &q.MinMOS },
	where:  func(q *Query) condition { return where("mos", "mos_lq >= ?", q.MinMOS) },
	passes: func(q *Query, f *facts) bool { return f.mos != nil && *f.mos >= q.MinMOS },
	tag:    "m",
	terms:  func(f *facts) []string { return []string{mosTerm(f.mos)} },
	seek:   func(q *Query) termRange { return termRange{first: mosTerm(&q.MinMOS), last: "9"} },
}, {
	Name: "max_mos", Title: "MOS to",
	Help:   "only calls with a MOS-LQ of at most `SCORE`",
	field:  func(q *Query) any { return &q.MaxMOS },
	where:  func(q *Query) condition { return where("mos", "mos_lq <= ?", q.MaxMOS) },
	passes: func(q *Query, f *facts) bool { return f.mos != nil && *f.mos <= q.MaxMOS },
	tag:    "m",
	seek:   func(q *Query) termRange { return termRange{last: mosTerm(&q.MaxMOS)} },
}, {
	Name: "violations", Title: "Broke a policy",
	Help:   "only calls in which a peer broke its trunk's policy",
	field:  func(q *Query) any { return &q.Violations },
	where:  func(*Query) condition { return where("violations", "caller_violations + callee_violations > 0", nil) },
	passes: func(_ *Query, f *facts) bool { return f.caller.violations+f.callee.violations > 0 },
	tag:    "p",
	terms: func(f *facts) []string {
		if f.caller.violations+f.callee.violations > 0 {
			return []string{"y"}
		}
		return nil
	},
	seek: func(*Query) termRange { return exactly("y") },
}}

func whereVerdict(q *Query) condition {
	switch q.Verdict {
	case "good":
		return where("verdict", "verdict_cause = '' AND mos_lq > 0", nil)
	case "bad":
		return where("verdict", "verdict_cause > ''", nil)
	}
	return where("verdict", "verdict_cause = ?", q.Verdict)
}

func passesVerdict(q *Query, f *facts) bool {
	if f.cause == "" {
		return q.Verdict == "good" && f.mos != nil
	}
	return q.Verdict == "bad" || q.Verdict == string(f.cause)
}

func verdictTerms(f *facts) []string {
	switch {
	case f.cause != "":
		return []string{"bad", string(f.cause)}
	case f.mos != nil:
		return []string{"good"}
	}
	return nil
}

// whereBlamed asks a block's index only for the causes that blame a network.
func whereBlamed(q *Query) condition {
	var causes []string
	for _, cause := range verdictCauses {
		if record.Cause(cause).BlamesNetwork() {
			causes = append(causes, cause)
		}
	}
	return where("verdict", "verdict_cause IN ('"+strings.Join(causes, "', '")+
		"') AND iif(verdict_leg = 'caller', caller_trunk, callee_trunk) = ? COLLATE NOCASE", q.Blamed)
}

// mosTerm is a score in tenths, which sorts as text.
func mosTerm(mos *float64) string {
	if mos == nil {
		return ""
	}
	return fmt.Sprintf("%02d", int(min(max(*mos, 0), 8)*10))
}

// digest is a short term for a long value.
func digest(text string) string {
	return strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(text))), 36)
}

// equalNoCase compares as SQLite's NOCASE does, which folds only A to Z.
func equalNoCase(a, b string) bool { return foldCase(a) == foldCase(b) }

func foldCase(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, text)
}
