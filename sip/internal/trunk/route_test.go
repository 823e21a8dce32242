package trunk

import (
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/target"
)

// loop returns a table with one trunk, "t", whose calls can be routed back to it.
func loop(t *testing.T) *Table {
	table := NewTable(1, 1)
	only := Absent("t")
	only.Targets = []target.Target{{Host: "127.0.0.1"}}
	if err := table.Add(only); err != nil {
		t.Fatal(err)
	}
	return table
}

func TestPrefixMatchesEverySpelling(t *testing.T) {
	table := loop(t)
	for _, route := range []Route{
		{Prefix: "1-800"}, {Prefix: "+44 (20)"}, {Prefix: "*97"}, {Prefix: "*21*"}, {Prefix: "#31#"}, {Prefix: "*"},
		{Prefix: "33%2A"}, {Prefix: "77*", Strip: 3}, {Prefix: "alice."},
		{Prefix: "5-5"}, {Prefix: "55"}, {Prefix: "5.5"}, {Prefix: "6-6"}, {Prefix: "6.6"},
	} {
		route.From, route.To, route.Prepend = "t", "t", route.Prefix+"|" // to show which route was taken
		if err := table.AddRoute(route); err != nil {
			t.Fatal(err)
		}
	}
	for dialled, want := range map[string]string{
		"18005550100": "1-800", "1-800-555-0100": "1-800", "1-800-flowers": "1-800", "1801": "",
		"+442079460018": "+44 (20)", "*97": "*97", "*21*5": "*21*", "%2331%235": "#31#", "*5": "*",
		"33*1": "33%2A", "331": "", "77*1": "77*", "alice.smith": "alice.", "alicesmith": "",
		"551": "55", "661": "6-6",
	} {
		to, _ := table.Route(&sipmsg.Message{URI: "sip:" + dialled + "@h"}, table.Named("t"), nil)
		if got, _, _ := strings.Cut(to.URI.Number(), "|"); got != want {
			t.Errorf("%s took the route with the prefix %q, want %q", dialled, got, want)
		}
	}
	if table.AddRoute(Route{From: "t", To: "t", Prefix: "1-800"}) == nil {
		t.Error("a prefix was taken twice")
	}
}

func TestPatternIsNoPrefix(t *testing.T) {
	for _, route := range []Route{{Prefix: "33*"}, {Prefix: "+33*", Strip: 3}, {Prefix: "1-800-*"}, {Prefix: "33.*"}, {Prefix: ".*"}, {Prefix: "."}} {
		route.From, route.To = "t", "t"
		if err := loop(t).AddRoute(route); err == nil || !strings.Contains(err.Error(), route.Prefix) {
			t.Errorf("%q: got %v, want an error that names it", route.Prefix, err)
		}
	}
}
