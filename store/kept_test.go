package store

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func awaitKept(t *testing.T, s *Store, id, want string) {
	t.Helper()
	testenv.Eventually(t, "the state to be committed", func() bool {
		kept, err := s.Kept()
		must(t, err)
		return string(kept[id]) == want
	})
}

func TestStateLastsUntilItsRecord(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	ended, brief := call(1), call(2)
	for _, id := range []string{"running", "forgotten", ended.ID} {
		s.Keep(id, []byte("first"))
	}
	awaitKept(t, s, ended.ID, "first")
	s.Keep("running", []byte("second"))
	s.Keep("running", []byte("third"))
	s.Keep("forgotten", nil)
	s.Save(ended)
	awaitCount(t, s.metrics.saved, 1)
	s.Keep(ended.ID, []byte("late"))
	s.Save(brief)
	s.Keep(brief.ID, []byte("late, in the same commit"))
	mustClose(t, s)

	s, _ = open(t, Config{Dir: dir})
	kept, err := s.Kept()
	if diff := cmp.Diff(map[string][]byte{"running": []byte("third")}, kept); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestStateStaysIfItsRecordCannotBeCommitted(t *testing.T) {
	t.Parallel()
	s, _ := open(t, Config{})
	c := call(1)
	s.Keep(c.ID, []byte("state"))
	awaitKept(t, s, c.ID, "state")
	_, err := s.db.Exec(`CREATE TRIGGER refuse BEFORE INSERT ON records BEGIN SELECT raise(ABORT, 'no'); END`)
	must(t, err)
	s.Save(c)
	awaitCount(t, s.metrics.errors.WithLabelValues(failedWrite), 1)
	if kept, err := s.Kept(); err != nil || len(kept) != 1 {
		t.Errorf("kept = %q, %v; a crash now would leave no trace of the call", kept, err)
	}
}

func TestRemovedStateLeavesNoCopy(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	const key = "d0RmdmcmVCspeEc3QGZiNWpVLFJhQX1cfHAwJSoj"
	holders := func() (names []string) {
		for name, data := range snapshot(t, dir) {
			if strings.Contains(data, key) {
				names = append(names, name)
			}
		}
		return names
	}
	small, large := call(1), call(2)
	s.Keep(small.ID, []byte(key))
	s.Keep(large.ID, []byte(strings.Repeat(key, 2000)))
	awaitKept(t, s, large.ID, strings.Repeat(key, 2000))
	must(t, s.db.emptyLog())
	if holders() == nil {
		t.Fatal("the key never reached a file")
	}
	s.Save(small)
	s.Save(large)
	awaitCount(t, s.metrics.saved, 2)
	must(t, s.db.emptyLog())
	if names := holders(); names != nil {
		t.Errorf("the key is still in %v", names)
	}
}

func TestFilesAreForTheOwnerOnly(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	restored := filepath.Join(dir, databaseName)
	must(t, os.WriteFile(restored, nil, 0o600))
	must(t, os.Chmod(restored, 0o666))
	open(t, Config{Dir: dir})
	for _, suffix := range []string{"", "-wal", "-shm"} {
		if info, err := os.Stat(restored + suffix); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s%s: %v, %v", databaseName, suffix, info, err)
		}
	}
}
