package store

import (
	"context"
	"fmt"
	"iter"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/redis/go-redis/v9/logging"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestMain(m *testing.M) {
	logging.Disable()
	goleak.VerifyTestMain(m)
}

// patience takes the place of timeouts that a heavily loaded machine could exceed.
const patience = time.Minute

// epoch is recent, so that the default retention keeps the tests' records.
var epoch = time.Now().Add(-time.Hour)

// call returns the record of a call that ended n seconds after epoch.
func call(n int) *record.Call {
	ended := epoch.Add(time.Duration(n) * time.Second)
	c := record.New(ended.Add(-time.Minute), ended.Add(-50*time.Second), ended)
	c.CallID = fmt.Sprintf("call-%d@example.net", n)
	c.From, c.To = `"Alice" <sip:+441632960001@example.net>`, "<tel:+441632960002>"
	c.End = record.End{Reason: record.Bye, By: new(record.Caller), SIPStatus: new(200)}
	c.Legs = []record.Leg{
		{Role: record.Caller, Trunk: "access", CallID: c.CallID},
		{Role: record.Callee, Trunk: "core", CallID: fmt.Sprintf("onward-%d", n)},
	}
	return c
}

// open starts a Store that is closed with the test, unless the test closes it.
func open(tb testing.TB, cfg Config) (*Store, *testenv.Log) {
	tb.Helper()
	logs := new(testenv.Log)
	if cfg.Dir == "" {
		cfg.Dir = tb.TempDir()
	}
	cfg.Logger, cfg.Metrics = logs.Logger(), prometheus.NewPedanticRegistry()
	cfg.Redis.Timeout = patience
	s, err := Open(cfg)
	if err != nil {
		tb.Fatal(err)
	}
	if s.publisher != nil {
		s.publisher.lastAttempt = patience
	}
	tb.Cleanup(func() {
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		_ = s.Close(ctx)
	})
	return s, logs
}

func mustClose(tb testing.TB, s *Store) {
	tb.Helper()
	if err := s.Close(tb.Context()); err != nil {
		tb.Fatal(err)
	}
}

// save queues the calls numbered from up to but not including to, and returns their IDs.
func save(s *Store, from, to int) (ids []string) {
	for n := from; n < to; n++ {
		c := call(n)
		ids = append(ids, c.ID)
		s.Save(c)
	}
	return ids
}

type records = iter.Seq2[*record.Call, error]

func readAll(tb testing.TB, dir string) records { return OpenLocal(dir).All(tb.Context(), Query{}) }

func redisReader(tb testing.TB, cfg RedisConfig) *Reader {
	tb.Helper()
	cfg.Timeout = patience
	r, err := OpenRedis(cfg)
	must(tb, err)
	tb.Cleanup(func() { r.Close() })
	return r
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func all(tb testing.TB, read records) (calls []*record.Call) {
	tb.Helper()
	for c, err := range read {
		if err != nil {
			tb.Fatal(err)
		}
		calls = append(calls, c)
	}
	return calls
}

// oldestFirst returns the IDs of records, in the reverse of the order that they are read in.
func oldestFirst(tb testing.TB, read records) (ids []string) {
	tb.Helper()
	for _, c := range all(tb, read) {
		ids = append([]string{c.ID}, ids...)
	}
	return ids
}

func firstError(read records) error {
	for _, err := range read {
		if err != nil {
			return err
		}
	}
	return nil
}

func count(c prometheus.Collector) int { return int(testutil.ToFloat64(c)) }

// awaitCount gives up only if the count stands still, as thousands of records are slow under the race detector.
func awaitCount(tb testing.TB, c prometheus.Counter, want int) {
	tb.Helper()
	for got := count(c); got < want; got = count(c) {
		testenv.Eventually(tb, fmt.Sprintf("%s to go from %d to %d", c.Desc(), got, want), func() bool { return count(c) > got })
	}
}
