//go:build linux

package test

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const metricsPage = "../docs/metrics.md"

var (
	fencedCode = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	heading    = regexp.MustCompile(`(?m)^#+ (.*)`)
	linkTarget = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	// notInAnchor is what GitHub leaves out of a heading's anchor.
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

// manualPages lists the README and the pages of the manual under root.
func manualPages(t *testing.T, root string) []string {
	t.Helper()
	pages, err := filepath.Glob(filepath.Join(root, "docs/*.md"))
	must(t, err)
	return append(pages, filepath.Join(root, "README.md"), filepath.Join(root, "docs/README.md"))
}

// inProse returns the first group of each match that is outside a page's blocks of code.
func inProse(t *testing.T, page string, pattern *regexp.Regexp) []string {
	t.Helper()
	return firstGroups(pattern, fencedCode.ReplaceAllString(readText(t, page), ""))
}

func firstGroups(pattern *regexp.Regexp, text string) []string {
	var groups []string
	for _, m := range pattern.FindAllStringSubmatch(text, -1) {
		groups = append(groups, m[1])
	}
	return groups
}

// checkLinks follows each relative link of the manual under root, as far as its heading.
func checkLinks(t *testing.T, root string) {
	t.Helper()
	for _, page := range manualPages(t, root) {
		for _, link := range inProse(t, page, linkTarget) {
			if strings.Contains(link, "://") {
				continue
			}
			path, anchor, _ := strings.Cut(link, "#")
			target := page
			if path != "" {
				target = filepath.Join(filepath.Dir(page), path)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which is no file", page, link)
			} else if anchor != "" && !hasAnchor(t, target, anchor) {
				t.Errorf("%s links to %s, which is no heading", page, link)
			}
		}
	}
}

func hasAnchor(t *testing.T, page, anchor string) bool {
	t.Helper()
	return slices.ContainsFunc(inProse(t, page, heading), func(title string) bool {
		return anchor == strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title), ""), " ", "-")
	})
}

func TestManualLinksResolve(t *testing.T) {
	t.Parallel()
	checkLinks(t, "..")
}

func TestManualIndexHasEveryPage(t *testing.T) {
	t.Parallel()
	listed := inProse(t, "../docs/README.md", linkTarget)
	for _, page := range manualPages(t, "..") {
		if name := filepath.Base(page); name != "README.md" && !slices.Contains(listed, name) {
			t.Errorf("docs/README.md does not list %s", name)
		}
	}
}

// metricsInSource finds the names that the product's code declares, since a running
// server shows only those that have a series.
func metricsInSource(t *testing.T) []string {
	t.Helper()
	literal, names := regexp.MustCompile(`"(xrsbc_\w+)"`), map[string]bool{}
	must(t, filepath.WalkDir("..", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || strings.HasPrefix(path, "../test/") {
			return err
		}
		if source := readText(t, path); strings.Contains(source, "prometheus.") {
			for _, name := range firstGroups(literal, source) {
				names[name] = true
			}
		}
		return nil
	}))
	return slices.Sorted(maps.Keys(names))
}

// TestEveryMetricThatIsNamedExists checks the labels, against a running server.
func TestManualListsEveryMetricOnce(t *testing.T) {
	t.Parallel()
	declared := metricsInSource(t)
	firstCells := inProse(t, metricsPage, regexp.MustCompile("(?m)^\\| (`xrsbc_[^|]*)"))
	listed := firstGroups(mention, strings.Join(firstCells, " "))
	for _, name := range declared {
		if i := slices.Index(listed, name); i < 0 || slices.Contains(listed[i+1:], name) {
			t.Errorf("docs/metrics.md must have one row for %s", name)
		}
	}
	for _, page := range manualPages(t, "..") {
		for _, name := range inProse(t, page, mention) {
			if !slices.Contains(declared, name) {
				t.Errorf("%s has %s, which is no metric", page, name)
			}
		}
	}
}
