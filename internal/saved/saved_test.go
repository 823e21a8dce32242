package saved

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

type item struct{ N int }

type state struct {
	Text     string
	Ratio    float64
	At       time.Time
	Colour   uint8
	Array    [3]item
	List     []item
	Optional *item
}

func (s *state) fields() Fields {
	describe := func(i *item) Fields { return Fields{{"n", &i.N}} }
	return Fields{
		{"text", &s.Text},
		{"ratio", &s.Ratio},
		{"at", &s.At},
		{"colour", Named(&s.Colour, []string{"red", "green"})},
		{"array", Array(s.Array[:], describe)},
		{"list", List(&s.List, 2, describe)},
		{"optional", Optional(&s.Optional, describe)},
	}
}

func TestValuesComeBack(t *testing.T) {
	for want, s := range map[string]state{
		`{}`:                                   {},
		`{"text":"\"\n","ratio":0.1}`:          {Text: "\"\n", Ratio: 0.1},
		`{"colour":"green","optional":{}}`:     {Colour: 1, Optional: &item{}},
		`{"array":[null,{"n":-2}]}`:            {Array: [3]item{1: {-2}}},
		`{"list":[{"n":1},null]}`:              {List: []item{{1}, {}}},
		`{"at":"2026-01-02T03:04:05.000006Z"}`: {At: time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC)},
	} {
		var back state
		data := s.fields().Marshal()
		if err := back.fields().Unmarshal(data); err != nil || string(data) != want || !cmp.Equal(back, s) {
			t.Errorf("%+v became %s, and then %+v (%v); want %s", s, data, back, err, want)
		}
	}
}

func TestWhatJSONCannotHoldIsLeftOut(t *testing.T) {
	for _, ratio := range []float64{math.NaN(), math.Inf(-1)} {
		if data := (&state{Ratio: ratio}).fields().Marshal(); string(data) != "{}" {
			t.Errorf("%v became %s", ratio, data)
		}
	}
}

func TestAnErrorNamesItsField(t *testing.T) {
	for data, want := range map[string]string{
		`{"later":1,"list":[{},{},{}]}`: "list: 3 items",
		`{"array":[{"n":"x"}]}`:         "array: n: ",
		`{"colour":"blue"}`:             `colour: "blue"`,
	} {
		if err := new(state).fields().Unmarshal([]byte(data)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", data, err, want)
		}
	}
}
