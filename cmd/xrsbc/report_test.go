package main

import (
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store"
)

func TestReport(t *testing.T) {
	t.Parallel()
	dir, server := t.TempDir(), testenv.StartRedis(t)
	until := saveCalls(t, store.Config{Dir: dir, Redis: store.RedisConfig{URL: server.URL()}}).EndedAt.Add(time.Second).Format(time.RFC3339)
	// The other keys may be wrong, as a reader does without the server's environment.
	path := configFile(t, "data_dir: "+dir+"\nredis: {url: '"+server.URL()+"'}\nhttp: {token: '${XRSBC_UNSET}'}\n")
	report := func(args ...string) result {
		return invoke(t.Context(), append([]string{"report", "--config", path, "--until", until}, args...)...)
	}
	report().expect(t, exitDone, "100.0% (51 of 51)", "")
	report("--json").expect(t, exitDone, `"total":{"key":"","calls":51,`, "")
	report("--source", "redis", "--html").expect(t, exitDone, "by all SBC nodes", "")
	report("--all-nodes", "--json").expect(t, exitDone, `"total":{"key":"","calls":51,`, "")
	report("--trunk", "misspelt", "--csv").expect(t, exitDone, "key,trunk,since,until,calls,", "No call was found")
	report("--by", "week").expect(t, exitUsage, "", "write one of trunk, day")
	report("--source", "local", "--all-nodes").expect(t, exitUsage, "", "leave out --all-nodes")
	report("--month", "last").expect(t, exitUsage, "", "[month until]")
	invoke(t.Context(), "report", "--config", path, "--month", "2024-02").expect(t, exitDone, "February 2024, 2024-02-01 00:00 to 2024-03-01 00:00 UTC", "")
}

func TestMonthsAreThoseOfUTC(t *testing.T) {
	now := time.Date(2026, time.February, 1, 0, 30, 0, 0, time.FixedZone("", 3600)) // still 31 January in UTC
	for text, want := range map[string]string{"this": "2026-01-01", "Last": "2025-12-01", "2026-03": "2026-03-01"} {
		if got, err := monthStart(text, now); err != nil || got.Format(time.RFC3339) != want+"T00:00:00Z" {
			t.Errorf("%s starts at %v (%v), want %s", text, got, err, want)
		}
	}
}
