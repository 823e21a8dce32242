package web

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/store"
)

//go:generate go test -run TestFiltersAreUpToDate -update

var update = flag.Bool("update", false, "rewrite the parts of files that are made from store.Filters")

func TestFiltersAreUpToDate(t *testing.T) {
	asJSON := func(value any) string {
		text, err := json.Marshal(value)
		check(t, err)
		return string(text)
	}
	var parameters, fields strings.Builder
	for _, f := range store.Filters() {
		schema, control := "type: string", "text"
		switch f.Field(new(store.Query)).(type) {
		case *float64:
			schema, control = "type: number, minimum: 1, maximum: 5", "score"
		case *time.Time:
			control = "time"
		case *bool:
			schema, control = "type: boolean", "tick"
		}
		detail := ""
		if f.Choices != nil {
			schema, control = schema+", enum: ["+strings.Join(f.Choices, ", ")+"]", "select"
			detail = ", choices: " + strings.ReplaceAll(asJSON(append([]string{""}, f.Choices...)), ",", ", ")
		} else if f.Hint != "" {
			detail = ", hint: " + asJSON(f.Hint)
		}
		fmt.Fprintf(&parameters, "        - {name: %s, in: query, schema: {%s}, description: %s}\n", f.Name, schema, asJSON(f.Help))
		fmt.Fprintf(&fields, "  { name: %q, title: %s, control: %q%s },\n", f.Name, asJSON(f.Title), control, detail)
	}

	made := regexp.MustCompile(`(?s)Made from store\.Filters[^\n]*\n(.*?)[ #/]*End of what is made`)
	for path, want := range map[string]string{"openapi.yaml": parameters.String(), "page/js/filters.js": fields.String()} {
		text, err := os.ReadFile(path)
		check(t, err)
		fresh := made.ReplaceAllStringFunc(string(text), func(block string) string {
			at := made.FindStringSubmatchIndex(block)
			return block[:at[2]] + want + block[at[3]:]
		})
		switch {
		case !made.Match(text):
			t.Errorf("%s has lost the comments around its filters", path)
		case *update:
			check(t, os.WriteFile(path, []byte(fresh), 0o600))
		case fresh != string(text):
			t.Errorf("%s differs from store.Filters; run go generate ./cmd/xrsbc/internal/web", path)
		}
	}
}

func TestManualListsEveryFilter(t *testing.T) {
	manual, err := os.ReadFile("../../../../docs/calls.md")
	check(t, err)
	for _, f := range store.Filters() {
		if flag := "`--" + strings.ReplaceAll(f.Name, "_", "-"); !strings.Contains(string(manual), flag) {
			t.Errorf("docs/calls.md does not explain %s`", flag)
		}
	}
}
