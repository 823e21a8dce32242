//go:build linux

package test

import (
	"io/fs"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// An engineer searches the page for the words that the program gave, so the two must not drift apart.
func TestTroubleshootingQuotesTheProgram(t *testing.T) {
	t.Parallel()
	var files []string
	must(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			files = append(files, path)
		}
		return err
	}))
	source := readText(t, files...)
	quotes := regexp.MustCompile("(?m)^\\| `([^`]* [^`]*)`").FindAllStringSubmatch(readText(t, "../docs/troubleshooting.md"), -1)
	if len(quotes) == 0 {
		t.Fatal("the page quotes nothing")
	}
	for _, quote := range quotes {
		if !strings.Contains(source, quote[1]) {
			t.Errorf("the program never says %q", quote[1])
		}
	}
}
