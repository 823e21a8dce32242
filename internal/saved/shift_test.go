package saved

import (
	"testing"
	"time"
)

func TestShiftMovesTimesAndNoText(t *testing.T) {
	type state struct {
		at, never time.Time
		texts     [3]string
	}
	describe := func(s *state) func(*Object) {
		return func(o *Object) {
			o.Has(Fields{{"never", &s.never}, {"call_id", &s.texts[0]}, {"from", &s.texts[1]}, {"to", &s.texts[2]}})
			o.Nest("inner", func(o *Object) { o.Has(Fields{{"at", &s.at}}) })
		}
	}
	const text = "2026-01-31T23:59:59.5Z"
	was := state{at: time.Date(2026, 1, 31, 23, 59, 59, 5e8, time.UTC), texts: [...]string{text, `":"` + text + `"`, `é":"` + text}}
	var got state
	if err := Unmarshal(Shift(Marshal(describe(&was)), time.Hour), describe(&got)); err != nil {
		t.Fatal(err)
	}
	if want := time.Date(2026, 2, 1, 0, 59, 59, 5e8, time.UTC); !got.at.Equal(want) || !got.never.IsZero() || got.texts != was.texts {
		t.Errorf("got %+v, want the time %v and the texts %q", got, want, was.texts)
	}
}
