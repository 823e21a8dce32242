package config

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var manualRow = regexp.MustCompile("(?m)^\\| `([a-z][^`]*)` \\| ([^|]+) \\| [^|]+ \\|$")

// documented returns the manual's default for each key.
func documented(t *testing.T) map[string]string {
	t.Helper()
	page, err := os.ReadFile("../../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	rows := map[string]string{}
	for _, row := range manualRow.FindAllStringSubmatch(string(page), -1) {
		if rows[row[1]] != "" {
			t.Errorf("docs/configuration.md has %s twice", row[1])
		}
		rows[row[1]] = row[2]
	}
	return rows
}

func TestManualListsEveryKey(t *testing.T) {
	rows := documented(t)
	for _, key := range allKeys {
		isSection := slices.ContainsFunc(allKeys, func(k string) bool {
			return strings.HasPrefix(k, key+".") || strings.HasPrefix(k, key+"[")
		})
		if rows[key] == "" && !isSection {
			t.Errorf("docs/configuration.md lacks %s", key)
		}
	}
	for key := range rows {
		if !slices.Contains(allKeys, key) {
			t.Errorf("docs/configuration.md has %s, which is no key", key)
		}
	}
}

// Writing down the default that the manual gives must change nothing.
func TestManualGivesTheTrueDefaults(t *testing.T) {
	with := func(key, value string) *file {
		for _, name := range slices.Backward(strings.Split(key, ".")) {
			value = "{" + strings.TrimSuffix(name, "[]") + ": " + value + "}" // One item is a list.
		}
		l := newLoader("manual")
		f, _ := l.read([]byte(value), Flags{})
		equal(t, l.problems, nil)
		return f
	}
	for key, cell := range documented(t) {
		value, isLiteral := strings.CutPrefix(cell, "`")
		if value = strings.TrimSuffix(value, "`"); !isLiteral || strings.Contains(value, "`") {
			continue
		}
		if !reflect.DeepEqual(with(key, value), with(key, "null")) {
			t.Errorf("the default of %s is not %s", key, value)
		}
	}
}
