package store

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/store/record"
)

func execute(t *testing.T, dir, statements string) {
	t.Helper()
	db, err := connect(filepath.Join(dir, databaseName), "")
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec(statements); err != nil {
		t.Fatal(err)
	}
}

func TestUnknownDatabaseIsRefusedUntouched(t *testing.T) {
	for want, prepare := range map[string]func(dir string){
		"use a newer xrsbc": func(dir string) {
			s, _ := open(t, Config{Dir: dir})
			mustClose(t, s)
			execute(t, dir, "PRAGMA user_version = 99")
		},
		"another program's database": func(dir string) { execute(t, dir, "CREATE TABLE calls (x)") },
		"not a database": func(dir string) {
			if err := os.WriteFile(filepath.Join(dir, databaseName), []byte(strings.Repeat("text\n", 200)), 0o600); err != nil {
				t.Fatal(err)
			}
		},
	} {
		dir := t.TempDir()
		prepare(dir)
		before := snapshot(t, dir)
		_, openErr := Open(Config{Dir: dir})
		for _, err := range []error{openErr, firstError(ReadLocal(t.Context(), dir, Query{}))} {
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
	dir := t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	save(s, 0, 2)
	mustClose(t, s)

	const step = "ALTER TABLE calls ADD COLUMN extra INTEGER DEFAULT 21"
	if _, err := openDatabase(dir, append(slices.Clone(migrations), step+"; NONSENSE")); err == nil {
		t.Fatal("a broken step was applied")
	}
	for range 2 { // Neither the failed attempt nor the first success may have left the column.
		db, err := openDatabase(dir, append(slices.Clone(migrations), step))
		if err != nil {
			t.Fatal(err)
		}
		var sum int
		if err := db.QueryRow("SELECT sum(extra) FROM calls").Scan(&sum); err != nil || sum != 42 {
			t.Errorf("sum over both records = %d, %v", sum, err)
		}
		if err := db.close(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSearchColumns(t *testing.T) {
	s, _ := open(t, Config{})
	c := call(1)
	c.MOSLQ, c.Verdict = new(2.5), &record.Verdict{Cause: record.Jitter}
	s.Save(c)
	awaitCount(t, s.metrics.saved, 1)
	var got string
	err := s.db.QueryRow(`SELECT json_array(ended_ms - started_ms, duration_ms, call_id, callee_call_id, from_user, to_user,
		caller_trunk, callee_trunk, end_reason, sip_status, mos_lq, mos_cq, verdict_cause) FROM calls`).Scan(&got)
	const want = `[60000,50000,"call-1@example.net","onward-1","+441632960001","+441632960002","access","core","bye",200,2.5,null,"jitter"]`
	if err != nil || got != want {
		t.Errorf("got %s, %v\nwant %s", got, err, want)
	}
}

func TestQueriesUseIndexes(t *testing.T) {
	s, _ := open(t, Config{})
	for q, index := range map[Query]string{{}: "calls_by_end", {ID: "x"}: "calls_by_callee_call_id"} {
		query, args := q.sql(stored{})
		rows, err := s.db.Query("EXPLAIN QUERY PLAN "+query, args...)
		if err != nil {
			t.Fatal(err)
		}
		steps, err := collect(rows, func(step *string) error { return rows.Scan(new(int), new(int), new(int), step) })
		plan := strings.Join(steps, "\n")
		if err != nil || strings.Contains(plan, "SCAN") || !strings.Contains(plan, index) ||
			q.ID != "" && strings.Contains(plan, "calls_by_end") {
			t.Errorf("%+v: %v\n%s", q, err, plan)
		}
	}
}
