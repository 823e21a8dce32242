package record

import (
	"testing"
	"time"
)

func TestStepOfTheClockLeavesTimesInOrder(t *testing.T) {
	at := func(seconds int64) time.Time { return time.Unix(1_800_000_000+seconds, 0) }
	for name, times := range map[string][3]time.Time{
		"while ringing":   {at(0), at(-3600), at(-3540)},
		"during the call": {at(0), at(5), at(-3600)},
		"with no answer":  {at(0), {}, at(-3600)},
	} {
		c := New(times[0], times[1], times[2])
		if c.EndedAt.Before(c.StartedAt) {
			t.Errorf("%s: the call ends at %v, before its start", name, c.EndedAt)
		}
		if a := c.AnsweredAt; a != nil && (a.Before(c.StartedAt) || *c.DurationMS < 0 || c.EndedAt.Sub(*a).Milliseconds() != *c.DurationMS) {
			t.Errorf("%s: the call is answered at %v, and ends at %v after %d ms", name, a, c.EndedAt, *c.DurationMS)
		}
	}
	if c := New(at(0), at(-3600), at(-3540)); *c.DurationMS != 60_000 {
		t.Errorf("a step before the answer made a minute last %d ms", *c.DurationMS)
	}
}
