package bencode

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// examples are those of BEP 3.
var examples = map[string]any{
	"4:spam":                   "spam",
	"0:":                       "",
	"i3e":                      int64(3),
	"i-3e":                     int64(-3),
	"l4:spam4:eggse":           List{"spam", "eggs"},
	"d3:cow3:moo4:spam4:eggse": Dict{"cow": "moo", "spam": "eggs"},
	"d4:spaml1:a1:bee":         Dict{"spam": List{"a", "b"}},
}

func nested(depth int) string { return strings.Repeat("l", depth) + strings.Repeat("e", depth) }

var faults = map[string]error{
	"":                       errShort,
	"l":                      errShort,
	"5:spam":                 errShort,
	"9223372036854775807:":   errShort,
	"d1:ae":                  errShort,
	"-1:":                    errNumber,
	"i3":                     errNumber,
	"ie":                     errNumber,
	"i99999999999999999999e": errNumber,
	"{}":                     errNumber,
	"di1ei2ee":               errKey,
	"i1ei2e":                 errExtra,
	nested(maxDepth):         nil,
	nested(maxDepth + 1):     errDeep,
	"d1:bi1e1:ai2ee":         nil,
}

func TestExamples(t *testing.T) {
	for text, want := range examples {
		if got, err := Decode(text); err != nil || !cmp.Equal(got, want) {
			t.Errorf("Decode(%q) = %v, %v; want %v", text, got, err, want)
		}
		if got := string(Append(nil, want)); got != text {
			t.Errorf("Append(%v) = %q, want %q", want, got, text)
		}
	}
}

func TestFaults(t *testing.T) {
	for text, want := range faults {
		if _, err := Decode(text); !errors.Is(err, want) {
			t.Errorf("Decode(%q) gave %v, want %v", text, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for text := range examples {
		f.Add(text)
	}
	for text := range faults {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value, err := Decode(text)
		if err != nil {
			return
		}
		if again, err := Decode(string(Append(nil, value))); err != nil || !cmp.Equal(again, value) {
			t.Errorf("%v came back as %v, %v", value, again, err)
		}
	})
}
