package store

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestSteadyClock(t *testing.T) {
	t.Parallel()
	const maxAge, year = 30 * day, 365 * day
	type reading struct{ ran, leap, wantBehind time.Duration }
	for name, readings := range map[string][]reading{
		"a leap counts only once all that is older has expired": {{0, year, year}, {29 * day, 0, year}, {day, 0, 0}},
		"a leap that is corrected":                              {{0, year, year}, {time.Hour, -year + time.Second, 0}},
		"a short stop":                                          {{0, 20 * time.Hour, 0}},
		"each long stop has its own time":                       {{0, 2 * day, 2 * day}, {20 * day, 3 * day, 5 * day}, {10 * day, 0, 3 * day}, {20 * day, 0, 0}},
		"records from a clock that was behind are kept too":     {{0, -year, 0}, {time.Hour, year, year}},
	} {
		var c steadyClock
		wall := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
		c.advance(wall, 0, maxAge)
		for i, r := range readings {
			wall = wall.Add(r.ran + r.leap)
			if now, _ := c.advance(wall, r.ran, maxAge); wall.Sub(now) != r.wantBehind {
				t.Errorf("%s: reading %d is %v behind the wall clock, want %v", name, i, wall.Sub(now), r.wantBehind)
			}
		}
	}
}

// Moving everything in the folder back a year is the same as moving the clock forward.
func TestLeapOfTheClockEmptiesNothing(t *testing.T) {
	t.Parallel()
	dir, ids := history(t, 3)
	execute(t, dir, fmt.Sprintf(`UPDATE calls SET ended_ms = ended_ms - iif(seq = 1, 400, 365) * %d;
		UPDATE clock SET json = json_set(json, '$.wall', strftime('%%FT%%TZ', json ->> 'wall', '-365 days'))`, day.Milliseconds()))
	s, logs := open(t, Config{Dir: dir})
	awaitCount(t, s.metrics.removed.WithLabelValues("local"), 1) // It was too old before the leap.
	mustClose(t, s)
	if left := oldestFirst(t, readAll(t, dir)); !slices.Equal(left, ids[1:]) || !logs.Has("leapt forward") {
		t.Fatalf("%d records are left, and the log says:\n%s", len(left), logs)
	}
	s, _ = open(t, Config{Dir: dir})
	mustClose(t, s)
	if behind := s.limits.clock.Steps; len(behind) != 1 || behind[0].Size.Round(day) != 365*day {
		t.Errorf("the next start discounts %v", behind)
	}
}
