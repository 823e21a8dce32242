package store

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// ErrBadQuery is matched by each error that the asker, not the store, can mend.
var ErrBadQuery = errors.New("bad query")

type queryError struct{ error }

func (queryError) Is(target error) bool { return target == ErrBadQuery }

func badQuery(format string, args ...any) error { return queryError{fmt.Errorf(format, args...)} }

var errBadCursor = badQuery("the cursor is not one that this source gave; start again without it")

const (
	defaultLimit = 50
	// maxLimit keeps a page to some megabytes.
	maxLimit = 1000
)

// The verdicts that are not causes.
const (
	verdictGood = "good"
	verdictBad  = "bad"
)

var (
	verdicts = []record.Cause{
		verdictGood, verdictBad, record.Loss, record.BurstLoss, record.Jitter, record.Delay, record.NoMedia,
		record.Silence, record.Distortion, record.SBCDrop,
	}
	reasons = []record.Reason{
		record.Bye, record.Cancel, record.Rejected, record.Policy, record.Timeout, record.MediaTimeout,
		record.Shutdown, record.Recovered, record.Operator, record.Fault, record.Unanswered,
	}
)

// Query selects the records that pass all of its filters. A zero field filters nothing.
type Query struct {
	// Number is the start of either party's number or user name. A leading + is ignored on both sides.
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

// Set fills one field from text that a person wrote, and ignores an empty value.
// The names are number, call_id, trunk, since, until, min_mos, max_mos, verdict,
// reason, violations, cursor and limit. A time is RFC 3339, a UTC date with or
// without a time of day, or an age such as 90m, 2h or 7d.
func (q *Query) Set(name, value string) (err error) {
	if value = strings.TrimSpace(value); value == "" {
		return nil
	}
	switch name {
	case "number":
		q.Number = value
	case "call_id":
		q.CallID = value
	case "trunk":
		q.Trunk = value
	case "since":
		q.Since, err = parseTime(value, time.Now())
	case "until":
		q.Until, err = parseTime(value, time.Now())
	case "min_mos":
		q.MinMOS, err = parseMOS(value)
	case "max_mos":
		q.MaxMOS, err = parseMOS(value)
	case "verdict":
		q.Verdict = strings.ToLower(value)
		err = oneOf(record.Cause(q.Verdict), verdicts)
	case "reason":
		q.Reason = record.Reason(strings.ToLower(value))
		err = oneOf(q.Reason, reasons)
	case "violations":
		if q.Violations, err = strconv.ParseBool(strings.ToLower(value)); err != nil {
			err = errors.New("write true or false")
		}
	case "cursor":
		q.Cursor = value
	case "limit":
		if q.Limit, err = strconv.Atoi(value); err != nil || q.Limit < 1 || q.Limit > maxLimit {
			err = fmt.Errorf("write a number from 1 to %d", maxLimit)
		}
	default:
		return badQuery("there is no filter named %q", name)
	}
	if err != nil {
		return badQuery("%s: %w", name, err)
	}
	return nil
}

func oneOf[T ~string](value T, known []T) error {
	if slices.Contains(known, value) {
		return nil
	}
	return fmt.Errorf("write one of %v", known)
}

func parseMOS(text string) (float64, error) {
	if mos, err := strconv.ParseFloat(text, 64); err == nil && mos >= 1 && mos <= 5 {
		return mos, nil
	}
	return 0, errors.New("write a score from 1 to 5, such as 3.6")
}

func parseTime(text string, now time.Time) (time.Time, error) {
	age := strings.ToLower(text)
	if d, err := time.ParseDuration(age); err == nil && d >= 0 {
		return now.Add(-d), nil
	}
	if number, ok := strings.CutSuffix(age, "d"); ok {
		if days, err := strconv.ParseUint(number, 10, 16); err == nil {
			return now.UTC().AddDate(0, 0, -int(days)), nil
		}
	}
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z07:00", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return time.Time{}, errors.New("write an age such as 90m, 2h or 7d, or a time such as 2026-03-01, '2026-03-01 14:30' (UTC) or 2026-03-01T14:30:00+01:00")
}

// prepare refuses a query that nothing could match, and fills in the limit.
func (q *Query) prepare() error {
	switch {
	case !q.Until.IsZero() && !q.Since.Before(q.Until):
		return badQuery("since must be earlier than until")
	case q.MaxMOS != 0 && q.MinMOS > q.MaxMOS:
		return badQuery("the lowest MOS is above the highest")
	case q.Limit <= 0:
		q.Limit = defaultLimit
	}
	q.Limit = min(q.Limit, maxLimit)
	return nil
}

// matches is the query's meaning. The SQL in conditions must agree with it.
func (q *Query) matches(f *facts) bool {
	either := func(holds func(legFacts) bool) bool { return holds(f.caller) || holds(f.callee) }
	switch {
	case !either(func(l legFacts) bool { return strings.HasPrefix(l.number, bareNumber(q.Number)) }),
		q.CallID != "" && !either(func(l legFacts) bool { return l.callID == q.CallID }),
		q.Trunk != "" && !either(func(l legFacts) bool { return foldASCII(l.trunk) == foldASCII(q.Trunk) }),
		!q.Since.IsZero() && f.endedMS < q.Since.UnixMilli(),
		!q.Until.IsZero() && f.endedMS >= q.Until.UnixMilli(),
		q.MinMOS != 0 && (f.mos == nil || *f.mos < q.MinMOS),
		q.MaxMOS != 0 && (f.mos == nil || *f.mos > q.MaxMOS),
		q.Reason != "" && f.reason != q.Reason,
		q.Violations && !either(func(l legFacts) bool { return l.violations > 0 }):
		return false
	}
	switch q.Verdict {
	case "":
		return true
	case verdictGood:
		return f.cause == "" && f.mos != nil
	case verdictBad:
		return f.cause != ""
	}
	return string(f.cause) == q.Verdict
}

// foldASCII does what SQLite's NOCASE does.
func foldASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, text)
}
