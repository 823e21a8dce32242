package store

import (
	"slices"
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
}

// Filters lists every filter, in the order that a form shows them.
func Filters() []Filter { return slices.Clone(filters) }

// Field points to the field of q that the filter sets.
func (f Filter) Field(q *Query) any { return f.field(q) }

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
}, {
	Name: "call_id", Title: "Call-ID", Hint: "Of either leg",
	Help:   "only calls with this `CALL-ID` on either leg",
	field:  func(q *Query) any { return &q.CallID },
	where:  func(q *Query) condition { return where("LEG_call_id", "LEG_call_id = ?", q.CallID) },
	passes: func(q *Query, f *facts) bool { return f.caller.callID == q.CallID || f.callee.callID == q.CallID },
}, {
	Name: "trunk", Title: "Trunk", Hint: "Of either leg",
	Help:  "only calls from or to the trunk `NAME`",
	field: func(q *Query) any { return &q.Trunk },
	where: func(q *Query) condition { return where("LEG_trunk", "LEG_trunk = ? COLLATE NOCASE", q.Trunk) },
	passes: func(q *Query, f *facts) bool {
		return equalNoCase(f.caller.trunk, q.Trunk) || equalNoCase(f.callee.trunk, q.Trunk)
	},
}, {
	Name: "verdict", Title: "Verdict",
	Help:    "only calls with this `VERDICT`: good, bad, or a cause such as loss, no_media or sbc_drop",
	Choices: strings.Fields("good bad loss burst_loss jitter delay no_media silence distortion sbc_drop"),
	field:   func(q *Query) any { return &q.Verdict },
	where:   whereVerdict,
	passes:  passesVerdict,
}, {
	Name: "reason", Title: "End",
	Help:    "only calls that ended for this `REASON`, such as media_timeout",
	Choices: strings.Fields("bye cancel rejected policy timeout media_timeout shutdown recovered operator fault unanswered"),
	field:   func(q *Query) any { return (*string)(&q.Reason) },
	where:   func(q *Query) condition { return where("reason", "end_reason = ?", q.Reason) },
	passes:  func(q *Query, f *facts) bool { return f.call.End.Reason == q.Reason },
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
}, {
	Name: "max_mos", Title: "MOS to",
	Help:   "only calls with a MOS-LQ of at most `SCORE`",
	field:  func(q *Query) any { return &q.MaxMOS },
	where:  func(q *Query) condition { return where("mos", "mos_lq <= ?", q.MaxMOS) },
	passes: func(q *Query, f *facts) bool { return f.mos != nil && *f.mos <= q.MaxMOS },
}, {
	Name: "violations", Title: "Broke a policy",
	Help:   "only calls in which a peer broke its trunk's policy",
	field:  func(q *Query) any { return &q.Violations },
	where:  func(*Query) condition { return where("violations", "caller_violations + callee_violations > 0", nil) },
	passes: func(_ *Query, f *facts) bool { return f.caller.violations+f.callee.violations > 0 },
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
