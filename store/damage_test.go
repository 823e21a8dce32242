package store

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// history is a closed data folder. Its records take from a fraction of a page to several.
func history(t testing.TB, records int) (dir string, ids []string) {
	t.Helper()
	dir = t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	s.Keep("running", []byte("state"))
	for n := range records {
		c := call(n)
		c.Node = strings.Repeat("n", n*211%10_000)
		ids = append(ids, c.ID)
		s.Save(c)
	}
	mustClose(t, s)
	return dir, ids
}

// spoil overwrites the page that a query names.
func spoil(t *testing.T, dir, query string) {
	t.Helper()
	path := filepath.Join(dir, databaseName)
	db, err := connectReadOnly(path)
	must(t, err)
	var number int64
	must(t, db.QueryRow(query).Scan(&number))
	must(t, db.Close())
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	defer file.Close()
	_, err = io.CopyN(io.NewOffsetWriter(file, (number-1)*pageSize), rand.NewChaCha8([32]byte{}), pageSize)
	must(t, err)
}

func rootOf(name string) string {
	return `SELECT rootpage FROM sqlite_schema WHERE name = '` + name + `'`
}

// awaitSalvage returns the file that was set aside.
func awaitSalvage(t *testing.T, s *Store) string {
	t.Helper()
	var status Status
	testenv.Eventually(t, "the salvage", func() bool {
		status = s.Status()
		return len(status.Damaged) > 0 && status.Fault == nil
	})
	if len(status.Damaged) != 1 {
		t.Fatalf("set aside: %v", status.Damaged)
	}
	return status.Damaged[0]
}

func TestDamagedDatabaseIsSetAsideAndSalvaged(t *testing.T) {
	t.Parallel()
	const records = 120
	cut := func(size func(whole int64) int64) func(*testing.T, string) {
		return func(t *testing.T, dir string) {
			path := filepath.Join(dir, databaseName)
			must(t, os.Truncate(path, size(fileSize(path))))
		}
	}
	page := func(query string) func(*testing.T, string) {
		return func(t *testing.T, dir string) { spoil(t, dir, query) }
	}
	for name, tc := range map[string]struct {
		harm        func(t *testing.T, dir string)
		least, most int  // records that are still whole
		ordered     bool // the schema, and so the running call and the order, can be read
	}{
		"cut in half":         {cut(func(whole int64) int64 { return whole/2 + 100 }), records / 3, records * 2 / 3, true},
		"cut to a few bytes":  {cut(func(int64) int64 { return 50 }), 0, 0, false},
		"the header":          {page(`SELECT 1`), records, records, false},
		"the root of records": {page(rootOf("records")), records, records, true},
		"the root of calls":   {page(rootOf("calls")), records, records, true},
		"an index":            {page(rootOf("calls_by_reason")), records, records, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir, ids := history(t, records)
			whole := all(t, readAll(t, dir))
			tc.harm(t, dir)
			s, logs := open(t, Config{Dir: dir})
			later := save(s, 500, 502)
			aside := awaitSalvage(t, s)
			awaitCount(t, s.metrics.saved, 2)
			if !logs.Has("file="+aside) || fileSize(aside) == 0 {
				t.Errorf("the damaged file is not kept and named:\n%s", logs)
			}

			got := slices.DeleteFunc(oldestFirst(t, readAll(t, dir)), func(id string) bool { return slices.Contains(later, id) })
			if len(got) < tc.least || len(got) > tc.most {
				t.Errorf("%d records were salvaged, want %d to %d", len(got), tc.least, tc.most)
			}
			wantWhole(t, s, got, whole)
			if tc.ordered {
				awaitKept(t, s, "running", "state")
				want := append(slices.DeleteFunc(ids, func(id string) bool { return !slices.Contains(got, id) }), later...)
				if diff := cmp.Diff(want, oldestFirst(t, readAll(t, dir))); diff != "" {
					t.Error(diff)
				}
			}
		})
	}
}

// wantWhole checks that salvaged records are as they were, and are in the totals beside two later ones.
func wantWhole(t *testing.T, s *Store, ids []string, before []*record.Call) {
	t.Helper()
	for _, want := range before {
		if got, err := s.Reader().Get(t.Context(), want.ID); slices.Contains(ids, want.ID) && (err != nil || !cmp.Equal(got, want)) {
			t.Fatalf("%s did not come back as it was: %v", want.ID, err)
		}
	}
	sum, err := s.Reader().Summarise(t.Context(), epoch.Add(-time.Hour), time.Now())
	must(t, err)
	if int(sum.Total.Calls) != len(ids)+2 {
		t.Errorf("the totals count %d calls, want %d", sum.Total.Calls, len(ids)+2)
	}
}

func TestDeletedDatabaseIsReplaced(t *testing.T) {
	t.Parallel()
	dir, _ := history(t, 3)
	s, logs := open(t, Config{Dir: dir})
	s.db.mu.Lock()
	must(t, os.RemoveAll(dir))
	s.db.mu.Unlock()
	want := save(s, 3, 5)
	awaitKept(t, s, "running", "state")
	mustClose(t, s)
	if got := oldestFirst(t, readAll(t, dir)); !slices.Equal(got, want) || !logs.Has("deleted or moved") {
		t.Errorf("the folder has %v, want %v, and the log says:\n%s", got, want, logs)
	}
}

func TestDamageThatOnlyAReaderMeets(t *testing.T) {
	t.Parallel()
	dir, ids := history(t, 120)
	db, err := openDatabase(Config{Dir: dir}, migrations)
	must(t, err)
	must(t, db.rollUp(t.Context())) // or the Store would read the records to add them up
	must(t, db.close())
	spoil(t, dir, `SELECT pageno FROM dbstat WHERE name = 'records' AND pagetype = 'leaf' AND ncell = 2 LIMIT 1`)
	s, logs := open(t, Config{Dir: dir})
	if err := firstError(s.Reader().All(t.Context(), Query{})); !isDamage(err) {
		t.Fatalf("reading gave %v", err)
	}
	aside := awaitSalvage(t, s)
	if left := oldestFirst(t, readAll(t, dir)); len(left) != len(ids)-2 || count(s.metrics.unreadable) != 2 || !logs.Has("lost_at_least=2") {
		t.Errorf("%d of %d records are left, and the log says:\n%s", len(left), len(ids), logs)
	}
	mustClose(t, s)

	s, logs = open(t, Config{Dir: dir})
	if status := s.Status(); status.Fault != nil || !slices.Equal(status.Damaged, []string{aside}) {
		t.Errorf("after a restart, the status is %+v", status)
	}
	mustClose(t, s)
	if logs.Has("salvage") {
		t.Error("the file was salvaged again")
	}
}

// One half of the history has reached Redis, which has since forgotten it, and the other has not.
func TestSalvagedRecordsArePublishedOnce(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := connectTo(t, server)
	dir, ids := fill(t, 20, published, waiting)
	spoil(t, dir, rootOf("records"))
	s, _ := open(t, Config{Dir: dir, Redis: RedisConfig{URL: server.URL()}})
	awaitSalvage(t, s)
	awaitCount(t, s.metrics.published, 20)
	want := slices.Concat(ids[20:], save(s, 100, 101))
	mustClose(t, s)
	wantStream(t, client, want)
}

// salvagingShelf brings records back just after they were looked for.
type salvagingShelf struct {
	shelf
	salvage func()
}

func (s salvagingShelf) fetch(list *waitList, seqs []int64) ([]stored, error) {
	defer s.salvage()
	return s.shelf.fetch(list, seqs)
}

func TestRecordSalvagedAsItIsMissedStillWaits(t *testing.T) {
	t.Parallel()
	s, _ := open(t, Config{Redis: RedisConfig{URL: testenv.StartRedis(t).URL()}})
	list := &waitList{grown: newSignal(), seqs: []int64{1, 2}}
	l := &lane{publisher: s.publisher, shard: s.publisher.redis.shard(0), list: list, batch: maxBatch}
	l.shelf = salvagingShelf{s.ledger, func() { list.add([]int64{1}) }}
	must(t, l.drain(t.Context()))
	if !slices.Equal(list.seqs, []int64{1}) {
		t.Errorf("%v wait, want only the salvaged record", list.seqs)
	}
}

// A crash leaves the latest records in the log alone.
func TestRecordsInTheLogAreSalvaged(t *testing.T) {
	t.Parallel()
	db, err := openDatabase(Config{Dir: t.TempDir()}, migrations)
	must(t, err)
	defer db.close()
	b, _, _ := encode([]queued{{call: call(0)}, {call: call(1)}}, map[string][]byte{}, maxReserve)
	_, err = db.insert(b, localOnly)
	must(t, err)
	log, err := os.ReadFile(db.path + "-wal")
	must(t, err)

	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, databaseName), nil, ownerOnly))
	must(t, os.WriteFile(filepath.Join(dir, databaseName+"-wal"), log, ownerOnly))
	s, _ := open(t, Config{Dir: dir})
	awaitSalvage(t, s)
	if diff := cmp.Diff([]string{b.rows[0].call.ID, b.rows[1].call.ID}, oldestFirst(t, readAll(t, dir))); diff != "" {
		t.Error(diff)
	}
}

func FuzzPages(f *testing.F) {
	dir, _ := history(f, 40)
	file, err := os.ReadFile(filepath.Join(dir, databaseName))
	must(f, err)
	for page := range slices.Chunk(file, pageSize) {
		if page[0] == tableLeaf {
			f.Add(page, page[:logHeaderSize])
		}
	}
	f.Fuzz(func(t *testing.T, file, log []byte) {
		section := func(data []byte) *io.SectionReader {
			return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
		}
		for _, columns := range newPages(section(file), section(log)).rows() {
			if len(columns) == 0 {
				t.Fatal("a row has no columns")
			}
		}
	})
}
