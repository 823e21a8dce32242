package store

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/internal/wait"
)

func TestBackupOfABusyStore(t *testing.T) {
	t.Parallel()
	const key = "d0RmdmcmVCspeEc3QGZiNWpVLFJhQX1cfHAwJSoj"
	dir, ids := history(t, 300)
	s, _ := open(t, Config{Dir: dir})
	s.Keep("running", []byte(key))
	awaitKept(t, s, "running", key)
	busy, stop := context.WithCancel(t.Context())
	var saver sync.WaitGroup
	saver.Go(func() {
		for n := 300; wait.Sleep(busy, 2*time.Millisecond); n++ {
			ids = append(ids, save(s, n, n+1)...)
		}
	})
	awaitCount(t, s.metrics.saved, 1)
	restored := t.TempDir()
	file := filepath.Join(restored, databaseName)
	records, err := Backup(t.Context(), dir, file)
	stop()
	saver.Wait()
	must(t, err)

	files := snapshot(t, restored)
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != ownerOnly || len(files) != 1 || strings.Contains(files[databaseName], key) {
		t.Errorf("want one file, for its owner only and with no key; got %d files, %v, %v", len(files), info, err)
	}
	if _, err := Backup(t.Context(), dir, file); err == nil || snapshot(t, restored)[databaseName] != files[databaseName] {
		t.Errorf("a second backup to the same file gave %v", err)
	}

	s, _ = open(t, Config{Dir: restored, MaxBytes: 1 << 20})
	testenv.Eventually(t, "retention to shrink the copy", func() bool { return fileSize(file) <= 1<<20 })
	mustClose(t, s)
	left, removed := oldestFirst(t, readAll(t, restored)), count(s.metrics.removed.WithLabelValues("local"))
	if records <= 300 || !slices.Equal(left, ids[removed:records]) {
		t.Errorf("the backup counted %d records; once restored, %d were removed and %d are left", records, removed, len(left))
	}
}

func TestFailedBackupLeavesNoFile(t *testing.T) {
	t.Parallel()
	dir, _ := history(t, 20)
	spoil(t, dir, rootOf("records"))
	target := t.TempDir()
	if _, err := Backup(t.Context(), dir, filepath.Join(target, "copy.db")); !isDamage(err) || len(snapshot(t, target)) != 0 {
		t.Errorf("got %v, and %d files", err, len(snapshot(t, target)))
	} else if !strings.Contains(err.Error(), "rename calls.db to calls.db.damaged-1") {
		t.Errorf("there is no remedy in: %v", err)
	}

	must(t, os.Rename(filepath.Join(dir, databaseName), filepath.Join(dir, "calls.db.damaged-1")))
	s, _ := open(t, Config{Dir: dir})
	awaitSalvage(t, s)
	if records, err := Backup(t.Context(), dir, filepath.Join(target, "copy.db")); records != 20 || err != nil {
		t.Errorf("after the remedy, the backup has %d records: %v", records, err)
	}
}
