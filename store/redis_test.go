package store

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func connectTo(t *testing.T, server *testenv.Redis) *redis.Client {
	t.Helper()
	client := redis.NewClient(&redis.Options{Addr: server.Addr, DialTimeout: patience, ReadTimeout: patience})
	t.Cleanup(func() { client.Close() })
	return client
}

// wantStream fails unless the stream holds exactly these records, in this order.
func wantStream(t *testing.T, client *redis.Client, want []string) {
	t.Helper()
	entries, err := client.XRange(t.Context(), streamKey, "-", "+").Result()
	must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Values["id"].(string))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestRedisKeys(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client, ctx := connectTo(t, server), t.Context()
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL(), TTL: time.Hour}})
	c := call(1)
	s.Save(c)
	awaitCount(t, s.metrics.published, 1)

	text, err := json.Marshal(c)
	must(t, err)
	entries := client.XRange(ctx, streamKey, "-", "+").Val()
	if len(entries) != 1 || !cmp.Equal(entries[0].Values, map[string]any{"id": c.ID, "record": string(text)}) {
		t.Errorf("stream = %v", entries)
	}
	byID, byCallID := "xrsbc:{0}:call:"+c.ID, "xrsbc:{0}:callid:call-1@example.net"
	if got := client.Get(ctx, byID).Val(); got != string(text) {
		t.Errorf("record = %s", got)
	}
	if got := client.SMembers(ctx, byCallID).Val(); !slices.Equal(got, []string{c.ID}) {
		t.Errorf("set = %v", got)
	}
	for _, key := range []string{byID, byCallID} {
		if ttl := client.TTL(ctx, key).Val(); ttl < 50*time.Minute || ttl > time.Hour {
			t.Errorf("%s lives for %v", key, ttl)
		}
	}
	isDerived := func(key string) bool { return strings.Contains(key, "}:totals:") || strings.Contains(key, "}:index") }
	if keys := slices.DeleteFunc(client.Keys(ctx, "*").Val(), isDerived); len(keys) != 3 {
		t.Errorf("keys = %v", keys)
	}
}

func TestShardsPrefixAndReadingBack(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	cfg := RedisConfig{URL: server.URL(), Prefix: "voice", Shards: 3}
	s, _ := open(t, Config{Redis: cfg})
	ids := save(s, 0, 4*defaultLimit)
	for n := range 2 {
		c := call(1000 + n)
		c.CallID = "123456789" // CRC-32's check value is 0xCBF43926, which leaves 2 when divided by 3.
		ids = append(ids, c.ID)
		s.Save(c)
	}
	mustClose(t, s)
	twice := ids[len(ids)-2:]

	if n := connectTo(t, server).SCard(t.Context(), "voice:{2}:callid:123456789").Val(); n != 2 {
		t.Errorf("shard 2 has %d records of the Call-ID, want 2", n)
	}
	for id, want := range map[string][]string{"": ids, "123456789": twice, "onward-5": ids[5:6], "none": nil} {
		if diff := cmp.Diff(want, oldestFirst(t, redisReader(t, cfg).All(t.Context(), Query{CallID: id}))); diff != "" {
			t.Errorf("Call-ID %q: %s", id, diff)
		}
	}
}

func TestStreamIsCapped(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "--stream-node-max-entries", "5")
	s, _ := open(t, Config{Redis: RedisConfig{URL: server.URL(), StreamLength: 20}})
	save(s, 0, 60)
	mustClose(t, s)
	if n := connectTo(t, server).XLen(t.Context(), streamKey).Val(); n < 20 || n >= 25 {
		t.Errorf("the stream has %d entries, want 20 and less than one node more", n)
	}
}

func TestRecordsSavedWithoutRedisStayLocal(t *testing.T) {
	t.Parallel()
	server, dir := testenv.StartRedis(t), t.TempDir()
	s, _ := open(t, Config{Dir: dir})
	save(s, 0, 2)
	mustClose(t, s)
	s, _ = open(t, Config{Dir: dir, Redis: RedisConfig{URL: server.URL()}})
	want := save(s, 2, 3)
	mustClose(t, s)
	wantStream(t, connectTo(t, server), want)
}

func TestPassword(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "--requirepass", "right/#horse")
	wrong := RedisConfig{URL: "redis://:battery@" + server.Addr}
	s, logs := open(t, Config{Redis: wrong})
	testenv.Eventually(t, "the refusal, before any call", func() bool { return logs.Has("WRONGPASS") })
	mustClose(t, s)
	if err := firstError(redisReader(t, wrong).All(t.Context(), Query{})); err == nil || strings.Contains(err.Error(), "battery") || logs.Has("battery") {
		t.Errorf("want an error, and the password nowhere; got %v", err)
	}

	s, _ = open(t, Config{Redis: RedisConfig{URL: wrong.URL, Password: "right/#horse"}})
	save(s, 0, 1)
	awaitCount(t, s.metrics.published, 1)
}

func TestBadURLIsNotQuoted(t *testing.T) {
	t.Parallel()
	for _, url := range []string{
		"hunter2@127.0.0.1:6379", "redis://", "http://:hunter2@127.0.0.1", "redis://:hunter2%@127.0.0.1",
		"redis://:hunter2@127.0.0.1/zero", "redis://hunter2#@127.0.0.1", "redis://hunter2?x@127.0.0.1", "redis://u:hunter2/x@127.0.0.1",
	} {
		if err := (RedisConfig{URL: url}).Validate(); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: %v", url, err)
		}
	}
}
