package store

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

const streamKey = "xrsbc:{0}:calls"

func TestBacklogOutlivesTheProcess(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	cfg := Config{Dir: t.TempDir(), Redis: RedisConfig{URL: server.URL()}}
	server.Stop()
	s, logs := open(t, cfg)
	want := save(s, 0, maxBatch+1)
	mustClose(t, s)
	if !logs.Has("records=257") {
		t.Error("Close did not say how many records wait")
	}

	server.Start()
	s, _ = open(t, cfg)
	awaitCount(t, s.metrics.published, len(want))
	wantStream(t, connectTo(t, server), want)
}

// Redis does not undo a script that fails, so no step may leave a record
// marked but missing, or present and unmarked.
func TestRefusalsNeitherLoseNorRepeat(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct{ fault, cure []any }{
		"stream taken":  {[]any{"SET", streamKey, "x"}, []any{"DEL", streamKey}},
		"SET forbidden": {[]any{"ACL", "SETUSER", "default", "-set"}, []any{"ACL", "SETUSER", "default", "+set"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := testenv.StartRedis(t)
			client := connectTo(t, server)
			must(t, client.Do(t.Context(), tc.fault...).Err())
			s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
			want := save(s, 0, 2)
			awaitCount(t, s.metrics.errors.WithLabelValues(failedPublish), 2)
			must(t, client.Do(t.Context(), tc.cure...).Err())
			awaitCount(t, s.metrics.published, 2)
			wantStream(t, client, want)
		})
	}
}

func TestRefusedRecordHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := connectTo(t, server)
	must(t, client.Set(t.Context(), "xrsbc:{0}:callid:call-0@example.net", "not a set", 0).Err())
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
	ids := save(s, 0, 3)
	awaitCount(t, s.metrics.published, 2)
	wantStream(t, client, ids[1:])
}

func TestRecheckSendsAgainOnlyWhatWasLost(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := connectTo(t, server)
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL(), Recheck: time.Hour}})
	want := save(s, 0, 2)
	awaitCount(t, s.metrics.published, 2)
	must(t, client.FlushAll(t.Context()).Err())
	want = append(save(s, 2, 3), want...)
	awaitCount(t, s.metrics.published, 3)
	mustClose(t, s) // which checks all, however recent
	wantStream(t, client, want)
	if resent := count(s.metrics.resent); resent != 2 {
		t.Errorf("counted %d as resent, want 2", resent)
	}
}

func TestExpiredKeyIsNotTakenForALoss(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := connectTo(t, server)
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL(), TTL: 50 * time.Millisecond, Recheck: time.Hour}})
	want := save(s, 0, 1)
	awaitCount(t, s.metrics.published, 1)
	testenv.Eventually(t, "the key to expire", func() bool { return client.Exists(t.Context(), "xrsbc:{0}:call:"+want[0]).Val() == 0 })
	mustClose(t, s)
	wantStream(t, client, want)
}

func TestEventsWaitForRedisWithinABound(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	server.Stop()
	s, logs := open(t, Config{Redis: RedisConfig{URL: server.URL()}})
	s.Event("first", map[string]int{"n": 1})
	testenv.Eventually(t, "the log line", func() bool { return logs.Has("publishing events to Redis failed") })
	for n := range maxEvents + 2 {
		s.Event("later", n)
	}
	if dropped := count(s.metrics.eventsDropped); dropped != 2 {
		t.Errorf("dropped %d events, want 2", dropped)
	}
	server.Start()
	client := connectTo(t, server)
	arrived := func() int64 { return client.XLen(t.Context(), "xrsbc:{0}:events").Val() }
	// Each event is an exchange of its own, so one deadline for all would assume a rate.
	for n := int64(0); n <= maxEvents; n += 256 {
		testenv.Eventually(t, "more events", func() bool { return arrived() > n })
	}
	if got := arrived(); got != 1+maxEvents {
		t.Errorf("%d events arrived, want %d", got, 1+maxEvents)
	}
	first := client.XRangeN(t.Context(), "xrsbc:{0}:events", "-", "+", 1).Val()[0]
	if diff := cmp.Diff(map[string]any{"call_id": "first", "event": `{"n":1}`}, first.Values); diff != "" {
		t.Error(diff)
	}
}

func TestRepublish(t *testing.T) {
	t.Parallel()
	server, ctx := testenv.StartRedis(t), t.Context()
	client := connectTo(t, server)
	cfg := Config{Dir: t.TempDir(), Redis: RedisConfig{URL: server.URL(), TTL: 30 * time.Minute, Timeout: patience}}
	s, _ := open(t, cfg)
	old, recent := save(s, 0, 3), save(s, 3000, 3003) // an hour and ten minutes ago
	mustClose(t, s)
	s, _ = open(t, Config{Dir: cfg.Dir})
	_, err := s.db.insert(batch{rows: []row{{call(3004), "{}"}}}, waiting)
	must(t, err)

	entries := client.XRange(ctx, streamKey, "-", "+").Val()
	// Of each three, the first has only its entry. The second is gone. The last has only its key.
	must(t, client.XDel(ctx, streamKey, entries[1].ID, entries[2].ID, entries[4].ID, entries[5].ID).Err())
	for _, id := range []string{old[0], old[1], recent[0], recent[1]} {
		must(t, client.Del(ctx, "xrsbc:{0}:call:"+id).Err())
	}
	for _, step := range []struct {
		until time.Time
		force bool
		want  Republished
	}{
		{epoch.Add(time.Second), true, Republished{Present: 1}},
		{time.Time{}, false, Republished{Sent: 1, Present: 3, Waiting: 1, Doubtful: 2}},
		{time.Time{}, true, Republished{Sent: 1, Present: 5, Waiting: 1}},
		{time.Time{}, true, Republished{Present: 6, Waiting: 1}},
	} {
		if got, err := Republish(ctx, cfg, epoch, step.until, step.force); err != nil || got != step.want {
			t.Errorf("got %+v, %v; want %+v", got, err, step.want)
		}
	}
	wantStream(t, client, []string{old[0], recent[0], recent[1], old[1]})
}
