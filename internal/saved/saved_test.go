package saved

import (
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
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
	Texts    []string
	Addr     netip.Addr
	Nested   item
	Pointers []*item
	Values   []int
	Digest   [2]byte
}

func (i *item) fields(o *Object) { o.Has(Fields{{"n", &i.N}}) }

func (s *state) fields(o *Object) {
	o.Has(Fields{{"text", &s.Text}, {"texts", &s.Texts}, {"ratio", &s.Ratio}, {"at", &s.At}, {"addr", &s.Addr}})
	o.Has(Fields{{"digest", &s.Digest}})
	o.Nest("nested", s.Nested.fields)
	Named(o, "colour", &s.Colour, []string{"red", "green"})
	Array(o, "array", s.Array[:], (*item).fields)
	List(o, "list", &s.List, 2, (*item).fields)
	Pointers(o, "pointers", &s.Pointers, 2, (*item).fields)
	Values(o, "values", &s.Values, 2)
	Optional(o, "optional", &s.Optional, (*item).fields)
}

func TestValuesComeBack(t *testing.T) {
	for want, s := range map[string]state{
		`{}`:                                    {},
		`{"text":"\"\n","ratio":0.1}`:           {Text: "\"\n", Ratio: 0.1},
		`{"colour":"green","optional":{}}`:      {Colour: 1, Optional: &item{}},
		`{"texts":["a","\\"],"nested":{"n":1}}`: {Texts: []string{"a", `\`}, Nested: item{1}},
		`{"digest":[0,255]}`:                    {Digest: [2]byte{0, 255}},
		`{"addr":"::1"}`:                        {Addr: netip.IPv6Loopback()},
		`{"addr":"::1%\""}`:                     {Addr: netip.IPv6Loopback().WithZone(`"`)},
		`{"pointers":[null,{}],"values":[0,1]}`: {Pointers: []*item{nil, {}}, Values: []int{0, 1}},
		`{"array":[null,{"n":-2}]}`:             {Array: [3]item{1: {-2}}},
		`{"list":[{"n":1},null]}`:               {List: []item{{1}, {}}},
		`{"at":"2026-01-02T03:04:05.000006Z"}`:  {At: time.Date(2026, 1, 2, 3, 4, 5, 6000, time.UTC)},
	} {
		var back state
		data := Marshal(s.fields)
		if err := Unmarshal(data, back.fields); err != nil || string(data) != want || !cmp.Equal(back, s, cmpopts.EquateComparable(netip.Addr{})) {
			t.Errorf("%+v became %s, and then %+v (%v); want %s", s, data, back, err, want)
		}
	}
}

func TestWhatJSONCannotHoldIsLeftOut(t *testing.T) {
	for _, ratio := range []float64{math.NaN(), math.Inf(-1)} {
		if data := Marshal((&state{Ratio: ratio}).fields); string(data) != "{}" {
			t.Errorf("%v became %s", ratio, data)
		}
	}
}

func TestAnErrorNamesItsField(t *testing.T) {
	for data, want := range map[string]string{
		`{"later":1,"list":[{},{},{}]}`: "list: 3 items",
		`{"array":[{"n":"x"}]}`:         "array: n: ",
		`{"digest":[1,256]}`:            "digest: ",
		`{"texts":["a",1]}`:             "texts: ",
		`{"nested":[]}`:                 "nested: not an object",
		`{"list":{}}`:                   "list: not a list",
		`{"colour":"blue"}`:             `colour: "blue"`,
	} {
		if err := Unmarshal([]byte(data), new(state).fields); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", data, err, want)
		}
	}
}
