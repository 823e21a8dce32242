package store

import (
	"bytes"
	"path/filepath"
	"testing"
	"time"
)

func TestTracesGoWithTheirRecords(t *testing.T) {
	t.Parallel()
	const calls = maxBatch + 10
	traceOf := func(id string) []byte { return bytes.Repeat([]byte(id+"\x00"), 200) } // more than a page
	dir := t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	ids := save(s, 0, calls)
	for _, id := range ids {
		s.SaveTrace(id, traceOf(id))
	}
	s.SaveTrace("no record has this ID", []byte("x"))
	has := func(when string, s *Store) {
		t.Helper()
		for _, id := range []string{ids[0], ids[calls/2], ids[calls-1]} {
			if got, err := s.Trace(t.Context(), id); err != nil || !bytes.Equal(got, traceOf(id)) {
				t.Errorf("%s, the trace of %s is %.40q, %v", when, id, got, err)
			}
		}
	}
	has("at once", s)
	mustClose(t, s)
	if dropped := count(s.metrics.tracesDropped); dropped != 1 {
		t.Errorf("%d were dropped, want the one without a record", dropped)
	}

	restored := t.TempDir()
	_, err := Backup(t.Context(), dir, filepath.Join(restored, databaseName))
	must(t, err)
	s, _ = open(t, Config{Dir: restored})
	has("in a backup", s)
	must(t, s.removeExpired(t.Context(), epoch.Add(time.Hour)))
	var left int
	if must(t, s.db.QueryRow(`SELECT count(*) FROM traces`).Scan(&left)); left != 0 {
		t.Errorf("retention left %d traces", left)
	}

	spoil(t, dir, `SELECT 1`)
	s, _ = open(t, Config{Dir: dir})
	awaitSalvage(t, s)
	has("after salvage", s)
}
