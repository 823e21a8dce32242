package store

import (
	"errors"
	"testing"
	"time"
)

func TestTimesAsPeopleWriteThem(t *testing.T) {
	now := time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"90m":                       "2026-03-10T10:30:00Z",
		"2H":                        "2026-03-10T10:00:00Z",
		"7d":                        "2026-03-03T12:00:00Z",
		"2026-03-01":                "2026-03-01T00:00:00Z",
		"2026-03-01 14:30":          "2026-03-01T14:30:00Z",
		"2026-03-01 14:30:05":       "2026-03-01T14:30:05Z",
		"2026-03-01t14:30z":         "2026-03-01T14:30:00Z",
		"2026-03-01T14:30:00+01:00": "2026-03-01T13:30:00Z",
	} {
		if got, err := parseTime(text, now); err != nil || got.UTC().Format(time.RFC3339) != want {
			t.Errorf("%s = %v, %v; want %s", text, got, err, want)
		}
	}
}

func TestBadFilters(t *testing.T) {
	for _, tc := range [][2]string{
		{"since", "yesterday"}, {"since", "-2h"}, {"since", "6M"}, {"until", "01/03/2026"}, {"min_mos", "NaN"}, {"max_mos", "36"},
		{"verdict", "poor"}, {"reason", "hangup"}, {"violations", "some"}, {"limit", "0"}, {"limit", "1001"}, {"mos", "3"},
	} {
		if err := new(Query).Set(tc[0], tc[1]); !errors.Is(err, ErrBadQuery) {
			t.Errorf("%s=%s: %v", tc[0], tc[1], err)
		}
	}
}

func FuzzQuery(f *testing.F) {
	f.Add("since", "2026-03-01 14:30")
	f.Add("until", "7d")
	f.Add("max_mos", "3.6")
	f.Add("limit", "10")
	f.Add("cursor", "1700000000000-0_1700000000000-3")
	f.Fuzz(func(t *testing.T, name, value string) {
		var q Query
		if err := q.Set(name, value); err != nil {
			if !errors.Is(err, ErrBadQuery) {
				t.Fatal(err)
			}
			return
		}
		if q.prepare() == nil && (q.Limit < 1 || q.Limit > maxLimit) {
			t.Errorf("limit %d", q.Limit)
		}
		r := redisStore{cfg: RedisConfig{Shards: 2}}
		if places, err := r.parseCursor(q.Cursor); err == nil {
			if again, err := r.parseCursor(formatCursor(places)); err != nil || [2]entryID(again) != [2]entryID(places) {
				t.Errorf("cursor %q does not survive a round trip", q.Cursor)
			}
		}
	})
}
