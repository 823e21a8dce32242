package store

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// padding makes a record fill about one page of the database.
const padding = 3500

// fill makes a data folder with perState records in each state, oldest first.
func fill(t *testing.T, perState int, states ...delivery) (dir string, ids []string) {
	t.Helper()
	dir = t.TempDir()
	db, err := openDatabase(Config{Dir: dir}, migrations)
	must(t, err)
	for _, state := range states {
		var b batch
		for range perState {
			c := call(len(ids))
			ids = append(ids, c.ID)
			// A salvage takes the end from the JSON, and retention would remove a record with none.
			text := `{"id":"` + c.ID + `","ended_at":"` + c.EndedAt.Format(time.RFC3339Nano) + `"}`
			b.rows = append(b.rows, row{c, text + strings.Repeat(" ", padding)})
		}
		if _, err := db.insert(b, state); err != nil {
			t.Fatal(err)
		}
	}
	must(t, db.close())
	return dir, ids
}

func TestRetentionByAge(t *testing.T) {
	t.Parallel()
	dir, ids := fill(t, 70, waiting, published)
	s, logs := open(t, Config{Dir: dir})
	must(t, s.removeExpired(t.Context(), epoch.Add(100*time.Second)))
	for state, want := range map[string]int{"unpublished": 70, "published": 30} {
		if got := count(s.metrics.removed.WithLabelValues(state)); got != want {
			t.Errorf("%s: counted %d, want %d", state, got, want)
		}
	}
	if diff := cmp.Diff(ids[100:], oldestFirst(t, readAll(t, dir))); diff != "" {
		t.Error(diff)
	}
	if backlog, _ := s.Backlog(); backlog != 0 {
		t.Errorf("backlog = %d after its records were removed", backlog)
	}
	mustClose(t, s)
	const stamp = "2006-01-02T15:04:05.000Z"
	if !logs.Has("limit=retention.max_age") || !logs.Has("earliest="+epoch.UTC().Format(stamp)) || !logs.Has("latest="+epoch.Add(99*time.Second).UTC().Format(stamp)) {
		t.Errorf("the log does not say what was removed, and why:\n%s", logs)
	}
}

func TestRetentionBySizeTakesPublishedRecordsFirst(t *testing.T) {
	t.Parallel()
	const limit = 800_000 // room for about 170 of the 256
	dir, ids := fill(t, 128, waiting, published)
	s, logs := open(t, Config{Dir: dir, MaxBytes: limit})
	awaitCount(t, s.metrics.removed.WithLabelValues("published"), 1)
	mustClose(t, s)

	left := oldestFirst(t, readAll(t, dir))
	gone := len(ids) - len(left)
	if !slices.Equal(left, slices.Delete(ids, 128, 128+gone)) || logs.Has("had not reached Redis") {
		t.Error("want only the oldest of the published records removed")
	}
	if info, err := os.Stat(filepath.Join(dir, databaseName)); err != nil || info.Size() > limit {
		t.Errorf("the file did not shrink: %v, %v", info, err)
	}
}

func TestRetentionCountsUnpublishedRecords(t *testing.T) {
	t.Parallel()
	dir, ids := fill(t, 100, waiting, localOnly, published)
	s, logs := open(t, Config{Dir: dir, MaxBytes: 400_000})
	testenv.Eventually(t, "the log line", func() bool { return logs.Has("had not reached Redis") })
	mustClose(t, s)

	left := oldestFirst(t, readAll(t, dir))
	if len(left) == 0 || !slices.Equal(left, ids[100-len(left):100]) {
		t.Errorf("%d records are left; want the newest unpublished ones", len(left))
	}
	for state, want := range map[string]int{"published": 100, "local": 100, "unpublished": 100 - len(left)} {
		if got := count(s.metrics.removed.WithLabelValues(state)); got != want {
			t.Errorf("%s: counted %d, want %d", state, got, want)
		}
	}
}
