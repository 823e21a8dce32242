package store

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// startCluster returns the addresses of two masters. The first has shard 0, and the second shard 1.
func startCluster(t *testing.T) (addrs []string) {
	t.Helper()
	_, clients := startMasters(t)
	return []string{clients[0].Options().Addr, clients[1].Options().Addr}
}

func startMasters(t *testing.T) (servers [2]*testenv.Redis, clients [2]*redis.Client) {
	t.Helper()
	var bus string
	for n, slots := range [2][2]int{{12000, 16383}, {0, 11999}} { // {0} is in slot 13907, and {1} in 9842.
		bus = fmt.Sprint(testenv.FreePort(t))
		servers[n] = testenv.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-require-full-coverage", "no",
			"--cluster-node-timeout", "600000") // Of two masters, one alone is no majority.
		clients[n] = connectTo(t, servers[n])
		must(t, clients[n].ClusterAddSlotsRange(t.Context(), slots[0], slots[1]).Err())
	}
	host, port, _ := net.SplitHostPort(servers[1].Addr)
	must(t, clients[0].Do(t.Context(), "CLUSTER", "MEET", host, port, bus).Err())
	for _, client := range clients {
		awaitReply(t, client, "cluster_state:ok\r\ncluster_slots_assigned:16384", "CLUSTER", "INFO")
	}
	return servers, clients
}

// wholeDays covers every call of the tests, and splits no period.
func wholeDays(by Grouping) ReportQuery {
	tomorrow := time.Now().UTC().Truncate(day).Add(2 * day)
	return ReportQuery{By: by, Since: tomorrow.Add(-410 * day), Until: tomorrow}
}

func wantAll(t *testing.T, what string, r *Reader, calls []*record.Call) {
	t.Helper()
	for _, q := range []ReportQuery{wholeDays(ByTrunk), wholeDays(ByAddress)} {
		wantReport(t, what, r, q, modelReport(calls, q))
	}
}

// offerAll waits until the ledger has every record as published, and offers them.
func offerAll(t *testing.T, s *Store) {
	t.Helper()
	testenv.Eventually(t, "the backlog to empty", func() bool { return s.outbox.length() == 0 })
	must(t, s.ledger.flush())
	must(t, s.publisher.offerStored(t.Context(), 1<<40))
}

func TestTotalsOutliveRecordsFor13Months(t *testing.T) {
	t.Parallel()
	s, _ := open(t, Config{MaxAge: 400 * day})
	calls := saveMeasured(t, s, 0, 60, 396*day)
	old := measuredCall(rand.New(rand.NewPCG(1, 1)), time.Now().Add(-396*day).Truncate(time.Hour).Add(30*time.Minute))
	s.Save(old)
	awaitCount(t, s.metrics.saved, 61)
	catchUp(t, s)
	must(t, s.removeExpired(t.Context(), time.Now().Add(time.Hour)))
	must(t, s.db.pruneTotals(time.Now(), 30*day))
	wantAll(t, "with no records", s.Reader(), append(calls, old))

	// A range that starts just after the call can no longer leave it out, and says so.
	for by, period := range map[Grouping]time.Duration{ByTrunk: time.Hour, ByPrefix: day} {
		q := ReportQuery{By: by, Since: old.EndedAt.Truncate(period), Until: old.EndedAt.Truncate(period).Add(period)}
		want := modelReport(append(calls, old), q)
		want.Widened, q.Since = true, old.EndedAt.Add(time.Second)
		wantReport(t, "within a period", s.Reader(), q, want)
	}

	must(t, s.db.pruneTotals(time.Now().Add(402*day), 30*day))
	var left int
	if err := s.db.queryRow(`SELECT count(*) FROM sheets`, &left); err != nil || left != 0 {
		t.Errorf("%d sheets outlast their time: %v", left, err)
	}
}

func TestAScanOfNumbersEndsUpAsOther(t *testing.T) {
	t.Parallel()
	s, readers := bothReaders(t)
	const scanned = 700
	for n := range scanned + 1 {
		c := call(0)
		c.Dialled = new(fmt.Sprint(1000 + n))
		if n < scanned { // The one real call comes when the sheet is already full.
			c.AnsweredAt, c.DurationMS = nil, nil
		}
		if s.Save(c); n >= scanned-1 {
			awaitCount(t, s.metrics.published, n+1)
			catchUp(t, s)
		}
	}
	for name, r := range readers {
		got, err := r.Report(t.Context(), wholeDays(ByPrefix))
		must(t, err)
		if len(got.Rows) != 501 || got.Rows[499].Key != "1700" || got.Rows[500].Key != OtherKey || got.Rows[500].Calls != scanned+1-500 {
			t.Errorf("%s: %d rows, ending with %+v", name, len(got.Rows), got.Rows[len(got.Rows)-2:])
		}
	}
	var sheet []byte
	must(t, s.db.queryRow(fmt.Sprint(`SELECT data FROM sheets WHERE view = `, uint8(prefixView)), &sheet))
	rows := 0
	must(t, eachSheetRow(sheet, func(_, _ []byte) error { rows++; return nil }))
	if rows != 501 {
		t.Errorf("a sheet has %d rows", rows)
	}
}

func TestEarlierRecordsAreFilledIn(t *testing.T) {
	t.Parallel()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(4, 0))
	earlier, _ := open(t, Config{Dir: dir})
	calls := saveMeasured(t, earlier, 0, 40, 20*day)
	mustClose(t, earlier)
	// Take the folder back to format 4, with 30 calls added up, and 5 more whose records have gone.
	db, err := connect(earlier.db.path, "")
	must(t, err)
	_, err = db.Exec(`DROP TABLE addresses; DROP TABLE sheets; DROP TABLE unfilled; DROP TABLE folder; UPDATE summed SET seq = 30;
		PRAGMA user_version = 4; INSERT INTO totals VALUES (86400000, :today, 0, '', 35, 0, 0, 0, 0, 0, 0, 0, 0)`,
		sql.Named("today", epoch.Truncate(day).UnixMilli()))
	must(t, err)
	must(t, db.Close())
	wantAll(t, "before the upgrade", OpenLocal(dir), calls)

	s, _ := open(t, Config{Dir: dir})
	calls = append(calls, measuredCall(random, epoch))
	s.Save(calls[40])
	awaitCount(t, s.metrics.saved, 1)
	testenv.Eventually(t, "the filling in", func() bool {
		var done bool
		return s.db.queryRow(`SELECT done = last FROM unfilled`, &done) == nil && done
	})
	catchUp(t, s)
	wantAll(t, "after it", s.Reader(), calls)
	if sum, err := s.Reader().Summarise(t.Context(), epoch.Add(-30*day), time.Time{}); err != nil || sum.Total.Calls != 46 {
		t.Errorf("the summary is %+v, %v; want 46 calls", sum, err)
	}
	if found := all(t, s.Reader().All(t.Context(), Query{CallID: calls[0].CallID, Address: *calls[0].Legs[1].Media[0].Remote})); len(found) != 1 {
		t.Errorf("found %d earlier records by address", len(found))
	}
}

func TestRedisCountsEachRecordOnce(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "--stream-node-max-entries", "5")
	cfg := Config{Dir: t.TempDir(), Redis: RedisConfig{URL: server.URL(), StreamLength: 20}}
	client, reader := connectTo(t, server), redisReader(t, cfg.Redis)
	a, _ := open(t, cfg)
	b, _ := open(t, Config{Redis: cfg.Redis})
	calls := append(saveMeasured(t, a, 0, 50, 20*day), saveMeasured(t, b, 1, 50, 20*day)...)
	for _, c := range calls[:10] { // as both of a pair might
		b.Save(c)
	}
	awaitCount(t, b.metrics.saved, 60)

	// The stream has lost most of them, and the nodes race.
	var racing sync.WaitGroup
	for _, s := range []*Store{a, b, a, b} {
		racing.Go(func() {
			if _, err := s.publisher.redis.followStreams(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	offerAll(t, a)
	offerAll(t, b)
	racing.Wait()
	wantAll(t, "from two nodes", reader, calls)

	// Their keys expire, and so they enter the stream again.
	must(t, client.Del(t.Context(), client.Keys(t.Context(), "xrsbc:{0}:call:*").Val()...).Err())
	if done, err := Republish(t.Context(), cfg, time.Time{}, time.Time{}, true); err != nil || done.Sent < 40 {
		t.Fatalf("republished %+v, %v", done, err)
	}
	wantAll(t, "once republished", reader, calls)
	catchUp(t, a)
	wantAll(t, "once those are indexed", reader, calls)

	must(t, client.FlushAll(t.Context()).Err())
	offerAll(t, a)
	offerAll(t, b)
	wantAll(t, "after Redis lost everything", reader, calls)
}

func TestTheReleasedACLStillPublishes(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	grant := func(rules string) {
		args := []any{"ACL", "SETUSER", "xrsbc"}
		for rule := range strings.FieldsSeq(rules) {
			args = append(args, rule)
		}
		must(t, connectTo(t, server).Do(t.Context(), args...).Err())
	}
	grant("on >secret ~xrsbc:* +eval +set +sadd +pexpire +xadd +exists +get +srandmember +xrange +xrevrange +select +cluster|slots +command +asking")
	cfg := RedisConfig{URL: server.URL(), Username: "xrsbc", Password: "secret"}
	s, logs := open(t, Config{Redis: cfg})
	calls, reader := saveMeasured(t, s, 0, 30, day), redisReader(t, cfg)
	testenv.Eventually(t, "the permissions to be named", func() bool { return logs.Has(totalsPermissions) })
	calls = append(calls, saveMeasured(t, s, 1, 5, day)...)
	for _, when := range []string{"under the old ACL", "with the permissions"} {
		wantAll(t, when, reader, calls)
		if found := all(t, reader.All(t.Context(), Query{Number: "44", Limit: 20})); len(found) != len(calls) {
			t.Errorf("%s, found %d records", when, len(found))
		}
		grant(totalsPermissions)
		catchUp(t, s)
	}
}

func TestTheIndexReachesPastAScanAndFollowsTrimming(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client, ctx := connectTo(t, server), t.Context()
	const records = maxScan + 500
	add := func(from, to int) {
		pipe := client.Pipeline()
		for n := from; n < to; n++ { // as an earlier release published them
			ended := epoch.Add(time.Duration(n) * 100 * time.Millisecond)
			text, _ := json.Marshal(map[string]any{"id": record.NewID(ended), "from": fmt.Sprint(n), "ended_at": ended})
			pipe.XAdd(ctx, &redis.XAddArgs{Stream: streamKey, Values: []any{"record", text}})
		}
		_, err := pipe.Exec(ctx)
		must(t, err)
	}
	add(0, records)
	cfg := RedisConfig{URL: server.URL()}
	s, _ := open(t, Config{Redis: cfg})
	catchUp(t, s)
	r := redisReader(t, cfg)
	if page, err := r.Search(ctx, Query{Number: "0"}); err != nil || len(page.Calls) != 1 || page.Next != "" {
		t.Errorf("the oldest record gave %+v, %v", page, err)
	}
	if got := all(t, r.All(ctx, Query{Number: "10", Limit: 100})); len(got) != 1+10+100+500 {
		t.Errorf("found %d numbers that start with 10", len(got))
	}

	must(t, client.XTrimMaxLen(ctx, streamKey, 100).Err())
	add(records, records+1)
	catchUp(t, s)
	if blocks := client.Keys(ctx, "xrsbc:{0}:index:*").Val(); len(blocks) > 2 {
		t.Errorf("100 entries have the blocks %v", blocks)
	}
	if sum, err := r.Summarise(ctx, time.Time{}, time.Time{}); err != nil || sum.Partial || sum.Total.Calls != records+1 {
		t.Errorf("summary = %+v, %v", sum.Total, err)
	}
}

func FuzzSheet(f *testing.F) {
	sums := newSums()
	sums.add(abstractOf(measuredCall(rand.New(rand.NewPCG(1, 1)), epoch)))
	for k, rows := range sums.finish() {
		if sheet, err := k.view.merge(nil, rows); err == nil && k.period == day {
			f.Add(sheet)
		}
	}
	f.Fuzz(func(t *testing.T, sheet []byte) {
		var read, again tally
		if eachSheetRow(sheet, func(_, data []byte) error { return read.addEncoded(data) }) != nil {
			return
		}
		must(t, again.addEncoded(read.appendTo(nil)))
		if a, b := read.row(""), again.row(""); a.Calls != b.Calls || len(read.worst) != len(again.worst) {
			t.Errorf("%+v came back as %+v", a, b)
		}
	})
}
