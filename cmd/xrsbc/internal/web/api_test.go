package web

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestSearch(t *testing.T) {
	r := newRig(t, setup{stored: someCalls()})
	hourAgo := url.QueryEscape(time.Now().Add(-time.Hour).Format(time.RFC3339))
	for query, want := range map[string]string{
		"":                        "refused lossy good old",
		"number=&source=":         "refused lossy good old",
		"number=100":              "good old",
		"number=%2B441632960002":  "refused",
		"number=44+1632-960002":   "refused",
		"number=%27+OR+1=1--":     "",
		"call_id=good-b":          "good",
		"trunk=Mobile":            "lossy",
		"since=25m":               "refused lossy",
		"until=" + hourAgo:        "old",
		"min_mos=3.1&max_mos=3.6": "lossy",
		"verdict=GOOD&since=1h":   "good",
		"verdict=loss":            "lossy",
		"reason=rejected":         "refused",
		"violations=true":         "lossy",
		"limit=1&source=LOCAL":    "refused",
	} {
		equal(t, query, get[listing](r, "/api/v1/calls?"+query).callIDs(), want)
	}
}

func TestCursorReachesEveryRecordOnce(t *testing.T) {
	r := newRig(t, setup{stored: someCalls()})
	first := get[listing](r, "/api/v1/calls?limit=3")
	last := get[listing](r, "/api/v1/calls?limit=3&cursor="+url.QueryEscape(first.Next))
	equal(t, "pages", []string{first.callIDs(), last.callIDs(), last.Next}, []string{"refused lossy good", "old", ""})
}

func TestRecordComesBackWhole(t *testing.T) {
	calls := someCalls()
	r := newRig(t, setup{stored: calls})
	for _, c := range calls {
		equal(t, c.CallID, get[*record.Call](r, "/api/v1/calls/"+c.ID), c)
	}
	r.expect("GET /api/v1/calls/"+record.NewID(time.Now()), http.StatusNotFound, "no local record")
}

func TestWrongRequests(t *testing.T) {
	r := newRig(t, setup{})
	for target, text := range map[string]string{
		"calls?trunks=core":         `no parameter \"trunks\"; this route takes number, call_id, trunk`,
		"calls?trunk=a&trunk=b":     "trunk: give it only once",
		"calls?number=%zz":          "percent-encode",
		"calls?min_mos=NaN":         "min_mos: ",
		"calls?min_mos=4&max_mos=3": "MOS",
		"calls?since=yesterday":     "since: ",
		"calls?verdict=awful":       "verdict: ",
		"calls?limit=1001":          "limit: ",
		"calls?cursor=nonsense":     "cursor",
		"calls?source=all":          "not one of local, redis",
		"calls?source=redis":        "no Redis",
		"live?limit=0":              "limit: ",
		"totals?since=1h&until=2h":  "earlier",
		"totals?since=0002-01-01":   "ten years",
	} {
		r.expect("GET /api/v1/"+target, http.StatusBadRequest, text)
	}
	r.expect("GET /api/v2/calls", http.StatusNotFound, `{"error":"there is no such route`)
	r.expect("GET /js", http.StatusNotFound, "no such route")
	r.expect("POST /api/v1/calls", http.StatusMethodNotAllowed, `{"error":"this route takes only GET, HEAD"}`)
	r.expect("PUT /api/v1/live/1", http.StatusMethodNotAllowed, "GET, HEAD, DELETE")
}

func TestTotals(t *testing.T) {
	got := get[summary](newRig(t, setup{stored: someCalls()}), "/api/v1/totals?since=1h")
	good := total{Calls: 1, Answered: 1, Scored: 1, DurationMS: 60_000, MeanMOS: new(4.4), MinMOS: new(4.4)}
	lossy := total{Calls: 1, Answered: 1, Scored: 1, Bad: 1, Violating: 1, Violations: 2, DurationMS: 60_000, MeanMOS: new(3.1), MinMOS: new(3.1)}
	equal(t, "all", got.All, total{
		Calls: 3, Answered: 2, Scored: 2, Bad: 1, Violating: 1, Violations: 2, DurationMS: 120_000, MeanMOS: new(3.75), MinMOS: new(3.1),
	})
	equal(t, "the mobile trunk", got.Trunks["mobile"], lossy)
	equal(t, "calls on the others", []int64{got.Trunks["access"].Calls, got.Trunks["core"].Calls}, []int64{2, 2})

	var bands []band
	for _, b := range got.Spread {
		if b.Calls > 0 {
			bands = append(bands, b)
		}
	}
	equal(t, "spread", bands, []band{{3.0, 3.2, 1}, {4.4, 4.6, 1}})

	var points []total
	for _, point := range got.Trend {
		if point.Calls > 0 {
			points = append(points, point)
		}
	}
	equal(t, "trend", points, []total{good, lossy, {Calls: 1}})
	equal(t, "the trend's length", int64(len(got.Trend))*got.PeriodMS, got.Until.Sub(got.Since).Milliseconds())
}

func TestLiveCalls(t *testing.T) {
	live := someLiveCalls()
	r, one := newRig(t, setup{live: live}), "/api/v1/live/"+strings.ToLower(live[1].ID)
	for query, want := range map[string]string{"": "second first", "limit=1": "second", "trunk=Access": "first", "trunk=CORE": "second first", "trunk=none": ""} {
		got := get[listing](r, "/api/v1/live?"+query)
		equal(t, query, []any{got.callIDs(), got.Total}, []any{want, 2})
	}
	equal(t, "one call", get[*record.Call](r, one).CallID, "first")

	r.expect("DELETE "+one, http.StatusNoContent, "")
	r.expect("DELETE "+one, http.StatusNotFound, "no call in progress")
	r.expect("GET "+one, http.StatusNotFound, "no call in progress")
	r.expect("GET /api/v1/status", http.StatusOK, `{"node":"sbc-1","live_calls":1,"source":"local","redis":null,"store":{"healthy":true,"cause":null,"damaged_files":[]},"trunks":[],"ha":null,"media":null,"troubles":[]}`)
}

func TestHealthAndMetrics(t *testing.T) {
	r := newRig(t, setup{})
	r.expect("GET /metrics", http.StatusOK, "\nxrsbc_records_saved_total 0")
	r.expect("GET /readyz", http.StatusOK, "ready")
	r.board.draining.Store(true)
	r.expect("GET /readyz", http.StatusServiceUnavailable, "not taking calls")
	r.expect("GET /healthz", http.StatusOK, "ok")
}

func TestOneNodeShowsEveryNodesRecords(t *testing.T) {
	server := testenv.StartRedis(t, "--requirepass", "hunter2")
	redis, theirs := store.RedisConfig{URL: server.URL(), Password: "hunter2"}, goodCall("theirs", "1", 1)
	newRig(t, setup{redis: redis, stored: []*record.Call{theirs}})
	r := newRig(t, setup{redis: redis, source: Redis, stored: []*record.Call{goodCall("ours", "2", 2)}})

	testenv.Eventually(t, "both records", func() bool { return len(get[listing](r, "/api/v1/calls").Calls) == 2 })
	equal(t, "calls in all", get[summary](r, "/api/v1/totals").All.Calls, 2)
	r.expect("GET /api/v1/calls/"+theirs.ID, http.StatusOK, `"theirs"`)
	r.expect("GET /api/v1/calls/"+theirs.ID+"?source=local", http.StatusNotFound, "no local record")

	server.Stop()
	if a := r.send("GET /api/v1/calls"); a.status != http.StatusServiceUnavailable || strings.Contains(a.body, "hunter2") {
		t.Errorf("without Redis: %d %s", a.status, a.body)
	}
	equal(t, "local calls", get[listing](r, "/api/v1/calls?source=local").callIDs(), "ours")
	r.board.store.Save(goodCall("waiting", "3", 0))
	testenv.Eventually(t, "a backlog", func() bool {
		return strings.Contains(r.send("GET /api/v1/status").body, `"source":"redis","redis":{"backlog":1,"reachable":false}`)
	})
}
