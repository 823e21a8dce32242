package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

const smallDisk = 8 << 20

// saveLarge is save for records that take about as much room as those with media.
func saveLarge(s *Store, from, to int) (ids []string) {
	for n := from; n < to; n++ {
		c := call(n)
		c.Node = strings.Repeat("n", padding)
		ids = append(ids, c.ID)
		s.Save(c)
	}
	return ids
}

func awaitFault(t *testing.T, s *Store, want string) {
	t.Helper()
	testenv.Eventually(t, "a fault with "+want, func() bool {
		fault := s.Status().Fault
		return fault != nil && strings.Contains(fault.Error(), want)
	})
}

func TestDatabaseThatFillsItsDiskLosesItsOldestRecords(t *testing.T) {
	t.Parallel()
	for name, others := range map[string]int{"alone": 0, "on a disk that is mostly other files": 3 * smallDisk} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testenv.OnSmallDisk(t, smallDisk+others, func(disk string) {
				must(t, os.WriteFile(filepath.Join(disk, "system"), make([]byte, others), 0o600))
				s, logs := open(t, Config{Dir: disk})
				ids := saveLarge(s, 0, 2500) // over 10 MB
				awaitCount(t, s.metrics.saved, len(ids))
				awaitHealth(t, s)
				mustClose(t, s)

				left := oldestFirst(t, readAll(t, disk))
				if len(left) < 250 || !slices.Equal(left, ids[len(ids)-len(left):]) {
					t.Errorf("%d records are left; want the newest, and a good part of the room used", len(left))
				}
				if removed := count(s.metrics.removed.WithLabelValues("local")); removed != len(ids)-len(left) || !logs.Has("limit=disk") {
					t.Errorf("counted %d as removed of %d, and logged:\n%s", removed, len(ids)-len(left), logs)
				}
			})
		})
	}
}

func TestRetentionRunsOnADiskWithNoFreeByte(t *testing.T) {
	t.Parallel()
	testenv.OnSmallDisk(t, 2*smallDisk, func(disk string) {
		s, _ := open(t, Config{Dir: disk})
		ids := saveLarge(s, 0, 1000)
		s.Keep("running", []byte("state"))
		awaitCount(t, s.metrics.saved, len(ids))
		mustClose(t, s)
		testenv.FillDisk(t, disk)

		s, _ = open(t, Config{Dir: disk})
		awaitKept(t, s, "running", "state")
		awaitFault(t, s, "other files have filled it")
		mustClose(t, s)
		if left := oldestFirst(t, readAll(t, disk)); len(left) != len(ids) {
			t.Fatalf("%d records were removed to make room for other files", len(ids)-len(left))
		}
		testenv.FillDisk(t, disk)

		const limit = 1 << 20
		s, _ = open(t, Config{Dir: disk, MaxBytes: limit})
		testenv.Eventually(t, "the file to shrink", func() bool { return fileSize(s.db.path) <= limit })
		ids = append(ids, saveLarge(s, 1000, 1001)...)
		awaitCount(t, s.metrics.saved, 1)
		awaitHealth(t, s)
		if left := oldestFirst(t, readAll(t, disk)); len(left) < 50 || !slices.Equal(left, ids[len(ids)-len(left):]) {
			t.Errorf("%d records are left; want the newest", len(left))
		}
	})
}

func TestFullDiskPublishesFromMemoryOnce(t *testing.T) {
	t.Parallel()
	for name, before := range map[string]int{"at the first start": 0, "later": 300} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			testenv.OnSmallDisk(t, smallDisk, func(disk string) {
				server := testenv.StartRedis(t)
				client, cfg := connectTo(t, server), Config{Dir: disk, Redis: RedisConfig{URL: server.URL(), Recheck: time.Millisecond}}
				var want []string
				if before > 0 {
					s, _ := open(t, cfg)
					want = saveLarge(s, 0, before)
					mustClose(t, s)
				}
				free := testenv.FillDisk(t, disk)
				s, _ := open(t, cfg)
				want = append(want, saveLarge(s, before, before+100)...)
				awaitFault(t, s, "disk is full")
				awaitCount(t, s.metrics.published, 100)
				awaitConfirmed(t, s)
				wantStream(t, client, want)
				if saved := count(s.metrics.saved); saved != 0 {
					t.Fatalf("%d records were saved on a full disk", saved)
				}
				// Once Redis has forgotten the records, it cannot hide a second sending.
				for _, id := range want[before:] {
					must(t, client.Del(t.Context(), "xrsbc:{0}:call:"+id).Err())
				}

				free()
				awaitCount(t, s.metrics.saved, 100)
				awaitHealth(t, s)
				mustClose(t, s)
				wantStream(t, client, want)
				if diff := cmp.Diff(want, oldestFirst(t, readAll(t, disk))); diff != "" {
					t.Error(diff)
				}
			})
		})
	}
}

func TestStopOnAFullDisk(t *testing.T) {
	t.Parallel()
	testenv.OnSmallDisk(t, 2*smallDisk, func(disk string) {
		server := testenv.StartRedis(t)
		cfg := Config{Dir: disk, Redis: RedisConfig{URL: server.URL()}}
		s, _ := open(t, cfg)
		testenv.Eventually(t, "the reserve", func() bool { return allocated(s.db.path+reserveSuffix) > 0 })
		mustClose(t, s)
		testenv.FillDisk(t, disk)

		// A few records and running calls fit the reserve.
		s, _ = open(t, cfg)
		want := save(s, 0, 5)
		s.Keep("running", []byte("state"))
		awaitFault(t, s, "writing records")
		mustClose(t, s)
		s, _ = open(t, cfg)
		awaitKept(t, s, "running", "state")
		if diff := cmp.Diff(want, oldestFirst(t, readAll(t, disk))); diff != "" {
			t.Error(diff)
		}

		// Many do not, and the error says where they are.
		want = append(want, saveLarge(s, 5, 305)...)
		awaitCount(t, s.metrics.published, 300)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := s.Close(ctx); !errors.Is(err, errDiskFull) || !strings.Contains(err.Error(), "300 records, of which Redis has 300") {
			t.Errorf("Close = %v", err)
		}
		wantStream(t, connectTo(t, server), want)
	})
}

// Leaving the usual margin free would take every record.
func TestDatabaseKeepsHalfOfALittleRoom(t *testing.T) {
	t.Parallel()
	testenv.OnSmallDisk(t, 8*smallDisk, func(disk string) {
		const reserve = 8 * smallDisk / 16
		must(t, os.WriteFile(filepath.Join(disk, "system"), make([]byte, 8*smallDisk-3*reserve), 0o600))
		s, _ := open(t, Config{Dir: disk})
		for n := 0; count(s.metrics.removed.WithLabelValues("local")) == 0; n += 50 {
			saveLarge(s, n, n+50)
			awaitCount(t, s.metrics.saved, n+50)
		}
		mustClose(t, s)
		if left := oldestFirst(t, readAll(t, disk)); len(left) < 500 {
			t.Errorf("%d records are left in room for 1,600", len(left))
		}
	})
}

func TestDamagedDatabaseThatFillsItsDisk(t *testing.T) {
	t.Parallel()
	testenv.OnSmallDisk(t, smallDisk, func(disk string) {
		s, _ := open(t, Config{Dir: disk})
		awaitCount(t, s.metrics.saved, len(saveLarge(s, 0, 2000)))
		mustClose(t, s)
		spoil(t, disk, `SELECT 1`)

		s, _ = open(t, Config{Dir: disk})
		ids := save(s, 2000, 2003)
		awaitCount(t, s.metrics.saved, len(ids))
		awaitFault(t, s, "free as much space as the damaged file takes")
		if _, err := s.Reader().Get(t.Context(), ids[len(ids)-1]); err != nil {
			t.Errorf("the latest record: %v", err)
		}
		must(t, os.Remove(s.Status().Damaged[0]))
		awaitHealth(t, s)
	})
}
