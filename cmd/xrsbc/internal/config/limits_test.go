package config

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestTooManyValuesAreRefusedOnce(t *testing.T) {
	// The routes come first, so the trunks that they name are never read.
	text := "routes:\n" + strings.Repeat("  - {from: access, to: core}\n", 100) + "trunks: {access: {sources: 127.0.0.1}, core: {targets: 127.0.0.1:5080}}"
	l := newLoader("sbc.yaml")
	l.budget = 300
	if _, readable := l.read([]byte(text), Flags{}); readable || len(l.problems) != 1 || !strings.Contains(l.problems.Error(), "more than 1048576 keys and values") {
		t.Errorf("readable = %v, with %v", readable, l.problems)
	}
}

func TestEachKeyAndValueCountsOnce(t *testing.T) {
	l := newLoader("sbc.yaml")
	l.read([]byte("routes: [{from: a, to: b, prefix: 1}]"), Flags{})
	equal(t, maxValues-l.budget, 10) // the file, routes, its list, the route, and three keys with their values
}

func TestOnlyTheFirstProblemsAreListedWithSuggestions(t *testing.T) {
	var text strings.Builder
	text.WriteString("trunks: {access: {sources: 127.0.0.1}, core: {targets: 127.0.0.1:5080}}\nroutes:\n")
	for n := range 3 * maxListed {
		fmt.Fprintf(&text, "  - {from: access, to: coer, prefix: '%d'}\n", n)
	}
	_, err := Parse("sbc.yaml", []byte(text.String()))
	suggested := 0
	for _, p := range problemsOf(t, err) {
		suggested += strings.Count(p.Message, "did you mean")
	}
	if said := err.Error(); suggested != maxListed || strings.Count(said, `did you mean "core"?`) != maxListed || !strings.HasSuffix(said, "\nand 200 more") {
		t.Errorf("%d suggestions were worked out, and the error ends: %s", suggested, said[len(said)-200:])
	}
}

func TestMonthsAreNotTakenForMinutes(t *testing.T) {
	for _, text := range []string{"retention: {max_age: 6M}", "retention: {max_age: 1.5 M}", "redis: {ttl: 3M}"} {
		_, err := Parse("sbc.yaml", []byte(pair+text))
		if problems := problemsOf(t, err); len(problems) != 1 || !strings.Contains(problems[0].Message, "months or minutes") {
			t.Errorf("%s: %v", text, err)
		}
	}
	for text, want := range map[string]time.Duration{"180D": 180 * day, "1H30M": 90 * time.Minute, "6m": 6 * time.Minute} {
		cfg := mustParse(t, pair+"sip: {timers: {ring: 2M}}\nretention: {max_age: "+text+"}")
		equal(t, cfg.Store.MaxAge, want)
		equal(t, len(cfg.Warnings) == 1 && strings.Contains(cfg.Warnings.Error(), "minutes, not months"), text == "6m")
	}
}
