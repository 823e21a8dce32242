package saved

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"
)

// rebuild decodes each plain value of an outline by itself, and puts them together.
func rebuild(t *testing.T, value outline) any {
	switch value.text()[0] {
	case '{':
		members := map[string]any{}
		for _, member := range value.parts() {
			members[member[0].name] = rebuild(t, member)
		}
		return members
	case '[':
		items := make([]any, value.length())
		for i, item := range value.parts() {
			items[i] = rebuild(t, item)
		}
		return items
	}
	var plain any
	if err := json.Unmarshal([]byte(value.text()), &plain); err != nil {
		t.Fatalf("%q: %v", value.text(), err)
	}
	return plain
}

func FuzzOutline(f *testing.F) {
	for _, seed := range []string{
		`0`, ` null `, `""`, `{}`, "[\r\n\t]", `[[],{},[{}]]`, `{"":-1.5e3,"a\"\u0062":["]\\","}\"{"]}`, `{ "a" : [ true , false ] , "b" : { "c" : 1 } }`,
		`{"a":1,}`, `{"a"}`, `["\`, `[1 2]`, ``,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		err := Unmarshal([]byte(text), func(*Object) {})
		if err == nil && !json.Valid([]byte(text)) {
			t.Fatal("it is not JSON, and was read")
		}
		var want any
		// Libraries differ in what they make of bad UTF-8 and of half a surrogate pair.
		if json.Unmarshal([]byte(text), &want) != nil || !utf8.ValidString(text) || strings.Contains(strings.ToLower(text), `\ud`) {
			return
		}
		var got outline
		got.add("", skipSeparators(text))
		if got.text() != strings.TrimSpace(text) {
			t.Errorf("the value's text is %q", got.text())
		}
		if diff := cmp.Diff(want, rebuild(t, got)); diff != "" {
			t.Errorf("(-encoding/json +outline)\n%s", diff)
		}
	})
}
