package store

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// firstACL is what the manual gave before consumer groups were watched.
const firstACL = "~xrsbc:* +eval +set +sadd +pexpire +xadd +exists +get +srandmember +xrange +xrevrange +select +cluster|slots +command +asking"

const blindToGroups = "before they are read; add " + groupPermissions

// withGroups starts a server whose stream has these groups, and returns how a user with those permissions reaches it.
func withGroups(t *testing.T, permissions string, groups ...string) (*redis.Client, RedisConfig) {
	t.Helper()
	server := testenv.StartRedis(t, append(strings.Fields("--stream-node-max-entries 5 --user xrsbc on >SECRET"), strings.Fields(permissions)...)...)
	client := connectTo(t, server)
	for _, group := range groups {
		must(t, client.XGroupCreateMkStream(t.Context(), streamKey, group, "0").Err())
	}
	return client, RedisConfig{URL: server.URL(), Username: "xrsbc", Password: "SECRET", StreamLength: 100}
}

// consume reads as a group until it has so many records.
func consume(t *testing.T, client *redis.Client, group string, records int) (ids []string) {
	t.Helper()
	testenv.Eventually(t, "the group to get its records", func() bool {
		args := &redis.XReadGroupArgs{Group: group, Consumer: "worker", Streams: []string{streamKey, ">"}, Count: int64(records - len(ids)), Block: -1}
		streams, err := client.XReadGroup(t.Context(), args).Result()
		if errors.Is(err, redis.Nil) {
			return false
		}
		must(t, err)
		for _, m := range streams[0].Messages {
			ids = append(ids, m.Values["id"].(string))
		}
		return len(ids) == records
	})
	return ids
}

func awaitHeldBy(t *testing.T, s *Store, groups ...string) {
	t.Helper()
	testenv.Eventually(t, "the status to name the group", func() bool { return slices.Equal(s.Status().HeldBy, groups) })
}

func TestBacklogWaitsForAConsumerGroup(t *testing.T) {
	t.Parallel()
	client, cfg := withGroups(t, firstACL+" "+groupPermissions, "billing")
	dir, want := fill(t, 600, waiting)
	s, logs := open(t, Config{Dir: dir, Redis: cfg})
	awaitHeldBy(t, s, "billing")
	testenv.Eventually(t, "Redis to count as reachable", func() bool { _, reachable := s.Backlog(); return reachable })
	if backlog, _ := s.Backlog(); backlog != 500 || !logs.Has("group=billing") {
		t.Errorf("the backlog is %d, want 500, and the log says:\n%s", backlog, logs)
	}

	// Two nodes share the room that the group makes.
	other, _ := open(t, Config{Redis: cfg})
	want = append(want, save(other, 600, 700)...)
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(consume(t, client, "billing", len(want))))); diff != "" {
		t.Error(diff)
	}
	awaitHeldBy(t, s)
	if n := client.XLen(t.Context(), streamKey).Val(); n != 100 || logs.Has(blindToGroups) {
		t.Errorf("the stream has %d entries, want 100, and the log says:\n%s", n, logs)
	}
}

func TestDeadConsumerGroupIsGivenUp(t *testing.T) {
	t.Parallel()
	client, cfg := withGroups(t, firstACL+" "+groupPermissions, "dead", "live")
	cfg.GroupTimeout = time.Hour
	dir, ids := fill(t, 300, waiting)
	s, _ := open(t, Config{Dir: dir, Redis: cfg})
	got := consume(t, client, "live", 100)
	awaitHeldBy(t, s, "dead")
	mustClose(t, s)

	// The hour passes, which a restart does not begin again.
	must(t, client.Eval(t.Context(), `local stalled = cjson.decode(redis.call('GET', KEYS[1]))
		stalled.dead.since = stalled.dead.since - 3600000
		return redis.call('SET', KEYS[1], cjson.encode(stalled))`, []string{"xrsbc:{0}:stalled"}).Err())
	s, logs := open(t, Config{Dir: dir, Redis: cfg})
	awaitHeldBy(t, s, "live")
	got = append(got, consume(t, client, "live", 200)...)
	if diff := cmp.Diff(slices.Sorted(slices.Values(ids)), slices.Sorted(slices.Values(got))); diff != "" {
		t.Error(diff)
	}
	awaitCount(t, s.metrics.overrun, 200)
	if overrun := count(s.metrics.overrun); overrun != 200 || !logs.Has("stopped reading") {
		t.Errorf("counted %d entries as trimmed unread, want 200, and the log says:\n%s", overrun, logs)
	}

	// Once it reads again, it is waited for again.
	consume(t, client, "dead", 10)
	save(s, 300, 320)
	awaitHeldBy(t, s, "dead")
	if backlog, _ := s.Backlog(); backlog > 10 || count(s.metrics.overrun) != 200 {
		t.Errorf("the backlog is %d, and %d entries were trimmed unread", backlog, count(s.metrics.overrun))
	}
}

func TestACLThatCannotSeeGroups(t *testing.T) {
	t.Parallel()
	for _, more := range []string{"", "+xlen", "+xlen +xinfo|groups"} {
		t.Run("with "+more, func(t *testing.T) {
			t.Parallel()
			client, cfg := withGroups(t, firstACL+" "+more, "billing")
			s, logs := open(t, Config{Redis: cfg})
			save(s, 0, 150)
			awaitCount(t, s.metrics.published, 150)
			mustClose(t, s)
			if n := client.XLen(t.Context(), streamKey).Val(); n < 100 || n > 105 || !logs.Has(blindToGroups) || logs.Has("level=ERROR") {
				t.Errorf("the stream has %d entries, want about 100, and the log says:\n%s", n, logs)
			}
		})
	}
}

func TestRepublishWaitsForAConsumerGroup(t *testing.T) {
	t.Parallel()
	client, cfg := withGroups(t, firstACL+" "+groupPermissions, "billing")
	cfg.Timeout = patience
	dir, want := fill(t, 250, localOnly)
	done := make(chan error)
	go func() {
		_, err := Republish(t.Context(), Config{Dir: dir, Redis: cfg}, epoch.Add(-time.Hour), time.Time{}, false)
		done <- err
	}()
	got := consume(t, client, "billing", len(want))
	must(t, <-done)
	if diff := cmp.Diff(slices.Sorted(slices.Values(want)), slices.Sorted(slices.Values(got))); diff != "" {
		t.Error(diff)
	}
}
