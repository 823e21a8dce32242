package web

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

func TestSearchFindsLiveCalls(t *testing.T) {
	r := newRig(t, setup{live: someLiveCalls()})
	for query, want := range map[string]string{
		"number=3001": "first", "number=%2B441632": "second first", "call_id=second-b": "second", "since=1h": "second first",
		"max_mos=3.5": "second", "verdict=good&trunk=mobile": "", "until=1h": "", "reason=bye": "",
	} {
		equal(t, query, get[listing](r, "/api/v1/live?"+query).callIDs(), want)
	}
	r.expect("GET /api/v1/live?limit=1", http.StatusOK, `"more":true`)
	r.expect("GET /api/v1/live?limit=1&max_mos=3.5", http.StatusOK, `"more":false`)
}

func TestExports(t *testing.T) {
	r := newRig(t, setup{stored: someCalls()})
	file := func(target, name string, lines int) answer {
		t.Helper()
		a := r.send("GET /api/v1/" + target)
		equal(t, target, []any{a.header.Get("Content-Disposition"), strings.Count(a.body, "\r\n")}, []any{"attachment; filename=" + name, lines})
		return a
	}
	file("calls?format=csv", "calls.csv", 5)
	file("calls?format=CSV&number=2001", "calls.csv", 2)
	next := file("calls?format=csv&limit=3", "calls-latest-3.csv", 4).header.Get("X-Next-Cursor")
	if rest := file("calls?format=csv&cursor="+url.QueryEscape(next), "calls.csv", 2); !strings.Contains(rest.body, `"old"`) {
		t.Errorf("the rest is %s", rest.body)
	}
	const always = "&since=2020-01-01&until=2029-12-01"
	file("report?format=csv&trunk=core"+always, "report-core-2020-01-01-by-trunk.csv", 2)
	file("report?format=html&trunk=%22/x"+always, "report---x-2020-01-01-by-trunk.html", 0)
	r.expect("GET /api/v1/report?format=html&trunk=mobile", http.StatusOK, "<h1>Call quality: trunk mobile</h1>")
	r.expect("GET /api/v1/calls?format=html", http.StatusBadRequest, "format: write one of json, csv")
}
