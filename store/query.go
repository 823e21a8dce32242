package store

import (
	"errors"
	"fmt"
	"reflect"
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

// Set fills one field from text that a person wrote, and ignores an empty value.
// The name is that of one of Filters, or cursor or limit. A time is RFC 3339, a
// UTC date with or without a time of day, or an age such as 90m, 2h or 7d.
func (q *Query) Set(name, value string) (err error) {
	if value = strings.TrimSpace(value); value == "" {
		return nil
	}
	switch i := slices.IndexFunc(filters, func(f Filter) bool { return f.Name == name }); {
	case i >= 0:
		err = filters[i].set(q, value)
	case name == "cursor":
		q.Cursor = value
	case name == "limit":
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

func (f Filter) set(q *Query, text string) (err error) {
	if f.Choices != nil {
		if text = strings.ToLower(text); !slices.Contains(f.Choices, text) {
			return fmt.Errorf("write one of %v", f.Choices)
		}
	}
	switch field := f.field(q).(type) {
	case *string:
		*field = text
	case *time.Time:
		*field, err = parseTime(text, time.Now())
	case *float64:
		*field, err = parseMOS(text)
	case *bool:
		if *field, err = strconv.ParseBool(strings.ToLower(text)); err != nil {
			err = errors.New("write true or false")
		}
	}
	return err
}

func parseMOS(text string) (float64, error) {
	if mos, err := strconv.ParseFloat(text, 64); err == nil && mos >= 1 && mos <= 5 {
		return mos, nil
	}
	return 0, errors.New("write a score from 1 to 5, such as 3.6")
}

func parseTime(text string, now time.Time) (time.Time, error) {
	if strings.Trim(text, "0123456789.+") == "M" {
		return time.Time{}, errors.New("the unit M could be months or minutes; write days, as in 180d, or minutes with a small m")
	}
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
	case q.Address != "" && normalHost(q.Address) == "":
		return badQuery("address: write an IP address, such as 203.0.113.7")
	case q.Limit <= 0:
		q.Limit = defaultLimit
	}
	q.Limit = min(q.Limit, maxLimit)
	return nil
}

// uses reports whether the filter's field is set.
func (q *Query) uses(f Filter) bool {
	if t, ok := f.field(q).(*time.Time); ok {
		return !t.IsZero() // in any time zone
	}
	return !reflect.ValueOf(f.field(q)).Elem().IsZero()
}

// Matches reports whether a record, such as that of a running call, passes every filter.
func (q *Query) Matches(c *record.Call) bool { return q.matches(factsOf(c)) }

func (q *Query) matches(call *facts) bool {
	return !slices.ContainsFunc(filters, func(f Filter) bool { return q.uses(f) && !f.passes(q, call) })
}
