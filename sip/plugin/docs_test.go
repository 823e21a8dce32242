package plugin

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// The documents quote code that tests build and run. They may leave lines out, and add comments.
func TestTheDocumentsQuoteWorkingCode(t *testing.T) {
	read := func(path string) string {
		text, err := os.ReadFile(path)
		must(t, err)
		return string(text)
	}
	statements := func(code string) (lines []string) {
		for line := range strings.Lines(code) {
			line, _, _ = strings.Cut(line, "// ")
			if line = strings.TrimSpace(line); line != "" {
				lines = append(lines, line)
			}
		}
		return lines
	}
	for document, source := range map[string]string{
		"../../README.md":       "../../examples/sipgoproxy/main.go",
		"../../docs/library.md": "bridge_test.go",
	} {
		quoted := regexp.MustCompile("(?s)```go\n([^`]*xr\\.Forward[^`]*)```").FindStringSubmatch(read(document))
		if quoted == nil {
			t.Fatalf("%s does not show the plugin", document)
		}
		rest := statements(read(source))
		for _, line := range statements(quoted[1]) {
			at := slices.Index(rest, line)
			if at < 0 {
				t.Fatalf("%s has %q, which %s does not have at that point", document, line, source)
			}
			rest = rest[at+1:]
		}
	}
}
