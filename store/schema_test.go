package store

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func execute(t *testing.T, dir, statements string) {
	t.Helper()
	db, err := connect(filepath.Join(dir, databaseName), "")
	must(t, err)
	defer db.Close()
	if _, err := db.Exec(statements); err != nil {
		t.Fatal(err)
	}
}

func TestUnknownDatabaseIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	for want, prepare := range map[string]func(dir string){
		"use a newer xrsbc": func(dir string) {
			s, _ := open(t, Config{Dir: dir})
			mustClose(t, s)
			execute(t, dir, "PRAGMA user_version = 99")
		},
		"another program's database": func(dir string) { execute(t, dir, "CREATE TABLE calls (x)") },
	} {
		dir := t.TempDir()
		prepare(dir)
		before := snapshot(t, dir)
		_, openErr := Open(Config{Dir: dir})
		for _, err := range []error{openErr, firstError(readAll(t, dir))} {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		if !cmp.Equal(before, snapshot(t, dir)) {
			t.Errorf("%s: the folder was changed", want)
		}
	}
}

func TestMigrationIsWholeOrNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	save(s, 0, 2)
	mustClose(t, s)

	const step = "ALTER TABLE calls ADD COLUMN extra INTEGER DEFAULT 21"
	if _, err := openDatabase(Config{Dir: dir}, append(slices.Clone(migrations), step+"; NONSENSE")); err == nil {
		t.Fatal("a broken step was applied")
	}
	for range 2 { // Neither the failed attempt nor the first success may have left the column.
		db, err := openDatabase(Config{Dir: dir}, append(slices.Clone(migrations), step))
		must(t, err)
		var sum int
		if err := db.QueryRow("SELECT sum(extra) FROM calls").Scan(&sum); err != nil || sum != 42 {
			t.Errorf("sum over both records = %d, %v", sum, err)
		}
		if err := db.close(); err != nil {
			t.Fatal(err)
		}
	}
}

// The fixture is a data folder that format 1 wrote, beside the records that went
// into it. Neither is ever made again: each later format must open it whole.
func TestFormat1IsOpenedWhole(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	packed, err := os.Open("testdata/format1.db.gz")
	must(t, err)
	defer packed.Close()
	unpacked, err := gzip.NewReader(packed)
	must(t, err)
	data, err := io.ReadAll(unpacked)
	must(t, err)
	must(t, os.WriteFile(filepath.Join(dir, databaseName), data, 0o600))
	lines, err := os.ReadFile("testdata/format1.jsonl")
	must(t, err)

	// A reader changes nothing, so it must search the old format as it is.
	first, err := decode(slices.Collect(strings.Lines(string(lines)))[0])
	must(t, err)
	before := snapshot(t, dir)
	if found := all(t, OpenLocal(dir).All(t.Context(), Query{Number: factsOf(first).callee.number, CallID: first.CallID})); len(found) != 1 {
		t.Errorf("found %d records by number before the migration, want 1", len(found))
	}
	if !cmp.Equal(before, snapshot(t, dir)) {
		t.Error("a search changed the folder")
	}

	s, _ := open(t, Config{Dir: dir, MaxAge: 200 * 365 * day})
	kept, err := s.Kept()
	must(t, err)
	if diff := cmp.Diff(map[string][]byte{"01JFB3V8Q2M4X7T9K5R6W0YHZC": []byte("\x01state\x00\xff")}, kept); diff != "" {
		t.Error(diff)
	}
	if backlog, _ := s.Backlog(); backlog != 1 {
		t.Errorf("backlog = %d, want 1", backlog)
	}
	reader, stored := OpenLocal(dir), slices.Collect(strings.Lines(string(lines)))
	var ended time.Time
	for _, line := range stored {
		want, err := decode(line)
		must(t, err)
		ended = want.EndedAt
		f := factsOf(want)
		got := all(t, reader.All(t.Context(), Query{CallID: want.CallID, Number: f.callee.number, Trunk: f.caller.trunk, Since: ended}))
		if len(got) != 1 || !cmp.Equal(got[0], want) {
			t.Errorf("found %d records for %s, or not the same", len(got), want.ID)
		}
		// Decoding overlooks a field that has been renamed.
		again, err := json.Marshal(want)
		must(t, err)
		for _, name := range regexp.MustCompile(`"\w+":`).FindAllString(line, -1) {
			if !strings.Contains(string(again), name) {
				t.Errorf("%s lost its field %s", want.ID, name)
			}
		}
	}
	sum, err := reader.Summarise(t.Context(), ended.Add(-300*day), ended.Add(day))
	if err != nil || sum.Total.Calls != int64(len(stored)) {
		t.Errorf("summary = %+v, %v; want %d calls", sum, err, len(stored))
	}

	// A changed step would give new folders another layout than those in use.
	fresh, _ := open(t, Config{})
	if diff := cmp.Diff(layout(t, fresh), layout(t, s)); diff != "" {
		t.Errorf("a new database differs from a migrated one; add a step instead of changing one:\n%s", diff)
	}
}

func layout(t *testing.T, s *Store) (statements []string) {
	t.Helper()
	var text string
	must(t, eachRow(t.Context(), s.db, []any{&text}, func() { statements = append(statements, text) },
		`SELECT coalesce(sql, name) FROM sqlite_schema ORDER BY name`))
	return statements
}
