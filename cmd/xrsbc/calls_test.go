package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// saveCalls stores one call more than a table shows, and returns the last.
func saveCalls(t *testing.T, cfg store.Config) (last *record.Call) {
	t.Helper()
	metrics := prometheus.NewRegistry()
	cfg.Metrics = metrics
	s, err := store.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	for n := range tableLimit + 1 {
		at := time.Now().Add(time.Duration(n) * time.Second)
		last = record.New(at, at, at)
		last.CallID = fmt.Sprint("call-", n)
		s.Save(last)
	}
	if cfg.Redis.URL != "" { // Close would give Redis only a few seconds.
		testenv.Eventually(t, "the records to be published", func() bool {
			families, _ := metrics.Gather() // a failure leaves the count out
			for _, family := range families {
				if family.GetName() == "xrsbc_records_published_total" {
					return family.GetMetric()[0].GetCounter().GetValue() > tableLimit
				}
			}
			return false
		})
	}
	if err := s.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	return last
}

func checkCalls(t *testing.T, last *record.Call, source ...string) {
	t.Helper()
	for _, tc := range []struct {
		args, stdout, stderr string
		lines                int
	}{
		{"calls", "VERDICT\n" + last.ID, "latest 50; raise --limit", 1 + tableLimit},
		{"calls --limit 0", last.ID, "", 2 + tableLimit},
		{"calls --json", `"call_id":"call-0"`, "", 1 + tableLimit},
		{"calls --json -n 1", last.ID, "latest 1", 1},
		{"calls --csv", "id,node,call_id", "", 2 + tableLimit},
		{"calls --call-id call-50 --since 2h --until 2999-01-01", last.ID, "", 2},
		{"calls --violations", "", "No record passes", 0},
		{"calls show --json " + last.ID, `"call_id":"call-50"`, "", 1},
		{"calls show call-50", "Call " + last.ID, "", 8},
	} {
		r := invoke(t.Context(), append(strings.Fields(tc.args), source...)...)
		r.expect(t, exitDone, tc.stdout, tc.stderr)
		if lines := strings.Count(r.stdout, "\n"); lines != tc.lines {
			t.Errorf("%s printed %d lines, want %d", tc.args, lines, tc.lines)
		}
	}
	invoke(t.Context(), append([]string{"calls", "show", "other"}, source...)...).expect(t, exitFailed, "", "no record has the ID")
}

func TestCallsFromADataFolder(t *testing.T) {
	dir := t.TempDir()
	last := saveCalls(t, store.Config{Dir: dir})
	checkCalls(t, last, "--data-dir", dir)
	checkCalls(t, last, "--config", configFile(t, "data_dir: "+dir))
}

func TestCallsFromRedis(t *testing.T) {
	server := testenv.StartRedis(t)
	last := saveCalls(t, store.Config{Dir: t.TempDir(), Redis: store.RedisConfig{URL: server.URL(), Prefix: "voice", Shards: 2}})
	checkCalls(t, last, "--redis", server.URL(), "--config", configFile(t, "redis: {prefix: voice, shards: 2}"))
	checkCalls(t, last, "--all-nodes", "--config", configFile(t, "redis: {prefix: voice, shards: 2, url: '"+server.URL()+"'}"))

	server.Stop()
	invoke(t.Context(), "calls", "--redis", server.URL()).expect(t, exitFailed, "", "reading Redis at "+server.Addr)
}

func TestCallsAndRepublishRefuseWrongUsage(t *testing.T) {
	dir := t.TempDir()
	for args, want := range map[string]string{
		"calls --since yesterday":       "write an age",
		"calls --verdict poor":          "write one of",
		"calls --trunk=":                "empty",
		"calls --since 1h --until 2h":   "earlier than until",
		"calls --min-mos 4 --max-mos 3": "above the highest",
		"calls --csv --json":            "none of the others",
		"republish":                     `"since" not set`,
		"republish --since 1h":          "no Redis is named",
	} {
		invoke(t.Context(), append(strings.Fields(args), "--data-dir", dir)...).expect(t, exitUsage, "", want)
	}
}
