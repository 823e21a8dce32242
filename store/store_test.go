package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestCloseFlushesAndReadsComeNewestFirst(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new folder?#%20")
	s, _ := open(t, Config{Dir: dir})
	want := save(s, 0, maxBatch+defaultLimit/2)
	mustClose(t, s)
	if diff := cmp.Diff(want, oldestFirst(t, readAll(t, dir))); diff != "" {
		t.Error(diff)
	}
}

func TestPagingKeepsCallsThatEndedTogether(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	var want []string
	for range defaultLimit + 5 {
		want = append(want, save(s, 7, 8)...)
	}
	mustClose(t, s)
	if diff := cmp.Diff(want, oldestFirst(t, readAll(t, dir))); diff != "" {
		t.Error(diff)
	}
}

func TestRecordComesBackWhole(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	c := call(1)
	c.From, c.MOSLQ = "'); DROP TABLE calls; -- \x00\x1b", new(3.25)
	c.Verdict = &record.Verdict{Leg: record.Caller, Cause: record.Delay}
	c.Streams = []record.Stream{{Reported: map[string]map[string]any{"x": {"ntp": json.Number("18446744073709551615")}}}}
	s.Save(c)
	s.Save(c) // once is enough
	mustClose(t, s)
	if diff := cmp.Diff([]*record.Call{c}, all(t, readAll(t, dir))); diff != "" {
		t.Error(diff)
	}
}

func TestConcurrentSavesAndClose(t *testing.T) {
	t.Parallel()
	s, _ := open(t, Config{})
	var savers sync.WaitGroup
	for range 4 {
		savers.Go(func() { save(s, 0, 50) })
	}
	mustClose(t, s)
	savers.Wait()
	save(s, 0, 1)
	if saved, dropped := count(s.metrics.saved), count(s.metrics.dropped.WithLabelValues(droppedShutdown)); saved+dropped != 201 {
		t.Errorf("%d saved and %d dropped do not account for 201", saved, dropped)
	}
}

func TestRecordWithNoJSONFormSpoilsOnlyItself(t *testing.T) {
	t.Parallel()
	s, logs := open(t, Config{})
	bad := call(0)
	bad.MOSLQ = new(math.NaN())
	s.Save(bad)
	save(s, 1, 3)
	mustClose(t, s)
	if count(s.metrics.saved) != 2 || count(s.metrics.dropped.WithLabelValues(droppedInvalid)) != 1 || !logs.Has(bad.CallID) {
		t.Error("want two records saved, and one counted and logged")
	}
}

// fillDisk makes SQLite report a full disk when the database next has to grow.
func fillDisk(t *testing.T, s *Store) (free func()) {
	t.Helper()
	limit := func(pages int) {
		if _, err := s.db.Exec(fmt.Sprintf("PRAGMA max_page_count = %d", pages)); err != nil {
			t.Fatal(err)
		}
	}
	limit(1) // SQLite raises this to the present size.
	big := call(0)
	big.To = strings.Repeat("9", 1<<14)
	s.Save(big)
	awaitCount(t, s.metrics.errors.WithLabelValues(failedWrite), 1)
	return func() { limit(math.MaxInt32) }
}

func TestFullDiskIsRetried(t *testing.T) {
	t.Parallel()
	s, logs := open(t, Config{})
	free := fillDisk(t, s)
	save(s, 1, 10)
	free()
	mustClose(t, s)
	if got := count(s.metrics.saved); got != 10 {
		t.Errorf("saved %d records, want 10", got)
	}
	if !logs.Has("disk is full") || !logs.Has("works again") {
		t.Error("the fault and its end were not both logged")
	}
}

func TestFullQueueDropsAndSaysSo(t *testing.T) {
	t.Parallel()
	s, logs := open(t, Config{})
	fillDisk(t, s)
	c := call(1)
	for range queueLength + 2 {
		s.Save(c)
	}
	if got := count(s.metrics.dropped.WithLabelValues(droppedQueueFull)); got != 3 {
		t.Errorf("dropped %d records, want 3", got)
	}
	testenv.Eventually(t, "the log line", func() bool { return logs.Has("queue for the disk was full") })

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := s.Close(ctx); err == nil || !strings.Contains(err.Error(), fmt.Sprint(queueLength)) {
		t.Errorf("Close = %v, want the number of records lost", err)
	}
}

func TestOneStoreToAFolder(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	first, _ := open(t, Config{Dir: dir})
	if _, err := Open(Config{Dir: dir}); err == nil || !strings.Contains(err.Error(), "another xrsbc") {
		t.Fatalf("second Open = %v", err)
	}
	mustClose(t, first)
	open(t, Config{Dir: dir})
}

// snapshot returns each file of a folder with its contents.
func snapshot(t *testing.T, dir string) map[string]string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must(t, err)
	files := map[string]string{}
	for _, entry := range entries {
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		must(t, err)
		files[entry.Name()] = string(data)
	}
	return files
}

func TestReadingCreatesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for _, unused := range []string{dir, filepath.Join(dir, "absent")} {
		if err := firstError(readAll(t, unused)); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("reading %s = %v, want ErrNotExist", unused, err)
		}
	}
	if files := snapshot(t, dir); len(files) != 0 {
		t.Fatalf("reading an unused folder made %d files", len(files))
	}

	s, _ := open(t, Config{Dir: dir})
	save(s, 0, 1)
	mustClose(t, s)
	before := snapshot(t, dir)
	if len(all(t, readAll(t, dir))) != 1 || !cmp.Equal(before, snapshot(t, dir)) {
		t.Error("want one record, and the folder as it was")
	}
}
