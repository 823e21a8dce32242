package store

import (
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// variedCall ends n seconds after epoch, with everything that a filter sees chosen at random.
func variedCall(random *rand.Rand, n int) *record.Call {
	c := call(n)
	c.From = fmt.Sprintf("<sip:+44%03d@example.net>", random.IntN(1000))
	c.To = fmt.Sprintf("<tel:%03d>", random.IntN(1000))
	for i := range c.Legs {
		c.Legs[i].Trunk = []string{"a", "b", "C"}[random.IntN(3)]
		c.Legs[i].Media = []record.Media{{
			Media: "audio", Signalled: new(fmt.Sprintf("[2001:db8::%d]:4000", n%5+1)), Remote: new(fmt.Sprintf("203.0.113.%d:4000", (n+i*n)%13)),
		}}
		if random.IntN(40) == 0 {
			c.Legs[i].XR.Violations = []record.Violation{{Count: 2}}
		}
	}
	if random.IntN(5) == 0 {
		c.AnsweredAt, c.DurationMS, c.End.Reason = nil, nil, record.Rejected
		return c
	}
	if c.MOSLQ = new(float64(10+random.IntN(36)) / 10); *c.MOSLQ < 2 {
		causes := []record.Cause{record.Loss, record.Delay, record.Silence, record.Distortion, record.SBCDrop}
		c.Verdict = &record.Verdict{Leg: c.Legs[random.IntN(2)].Role, Cause: causes[random.IntN(len(causes))]}
	}
	return c
}

// bothReaders opens a Store with Redis, and a Reader of each place.
func bothReaders(t *testing.T) (*Store, map[string]*Reader) {
	t.Helper()
	cfg := Config{Dir: t.TempDir(), Redis: RedisConfig{URL: testenv.StartRedis(t).URL(), Shards: 3}}
	s, _ := open(t, cfg)
	return s, map[string]*Reader{"local": OpenLocal(cfg.Dir), "redis": redisReader(t, cfg.Redis)}
}

func saveVaried(t *testing.T, s *Store, from, to int) (calls []*record.Call) {
	t.Helper()
	random := rand.New(rand.NewPCG(1, uint64(from)))
	for n := from; n < to; n++ {
		calls = append(calls, variedCall(random, n))
		s.Save(calls[len(calls)-1])
	}
	awaitCount(t, s.metrics.published, to)
	return calls
}

// catchUp does what a Store does every few seconds.
func catchUp(tb testing.TB, s *Store) {
	tb.Helper()
	must(tb, s.db.rollUp(tb.Context()))
	for more := s.publisher != nil; more; {
		var err error
		more, err = s.publisher.redis.followStreams(tb.Context())
		must(tb, err)
	}
}

func scores(c *record.Call, low, high float64) bool {
	return c.MOSLQ != nil && *c.MOSLQ >= low && *c.MOSLQ <= high
}

func crosses(c *record.Call, trunk string) bool {
	return c.Legs[0].Trunk == trunk || c.Legs[1].Trunk == trunk
}

func cameFrom(c *record.Call, remote string) bool {
	return *c.Legs[0].Media[0].Remote == remote || *c.Legs[1].Media[0].Remote == remote
}

func blames(c *record.Call, trunk string) bool {
	return c.Verdict != nil && (c.Verdict.Cause == record.Loss || c.Verdict.Cause == record.Delay) &&
		slices.ContainsFunc(c.Legs, func(l record.Leg) bool { return l.Role == c.Verdict.Leg && l.Trunk == trunk })
}

func TestFilters(t *testing.T) {
	t.Parallel()
	s, readers := bothReaders(t)
	// Start near the end of a block, so that the calls lie in two.
	_, err := s.db.Exec(`INSERT INTO sqlite_sequence VALUES ('calls', ?)`, 1<<blockBits-60)
	must(t, err)
	calls := saveVaried(t, s, 0, 120)
	catchUp(t, s) // Redis has indexed some, and not yet the rest.
	calls = append(calls, saveVaried(t, s, 120, 160)...)
	at := func(n int) time.Time { return calls[n].EndedAt }
	stamp := func(n int) string { return at(n).Format(time.RFC3339Nano) }
	number := func(c *record.Call) bool { return strings.Contains(c.From, "+441") || strings.Contains(c.To, ":441") }
	untried := Filters()
	for filters, passes := range map[string]func(*record.Call) bool{
		"number=+441":                number,
		"number=441 trunk=c":         func(c *record.Call) bool { return number(c) && crosses(c, "C") },
		"number=07":                  func(c *record.Call) bool { return strings.Contains(c.To, ":07") },
		"number=%":                   nil,
		"call_id=call-7@example.net": func(c *record.Call) bool { return c == calls[7] },
		"call_id=CALL-7@example.net": nil, // RFC 3261 §20.8
		"call_id=onward-150":         func(c *record.Call) bool { return c == calls[150] },
		"trunk=B":                    func(c *record.Call) bool { return crosses(c, "b") },
		"address=203.0.113.1":        func(c *record.Call) bool { return cameFrom(c, "203.0.113.1:4000") },
		"address=[2001:DB8:0::3]:9":  func(c *record.Call) bool { return strings.Contains(*c.Legs[0].Media[0].Signalled, "::3") },
		"blamed=c":                   func(c *record.Call) bool { return blames(c, "C") },
		"blamed=a verdict=delay":     func(c *record.Call) bool { return blames(c, "a") && c.Verdict.Cause == record.Delay },
		"min_mos=4.3":                func(c *record.Call) bool { return scores(c, 4.3, 5) },
		"min_mos=3.6 max_mos=4":      func(c *record.Call) bool { return scores(c, 3.6, 4) },
		"max_mos=1.2":                func(c *record.Call) bool { return scores(c, 1, 1.2) },
		"verdict=Good":               func(c *record.Call) bool { return scores(c, 2, 5) },
		"verdict=bad":                func(c *record.Call) bool { return c.Verdict != nil },
		"verdict=delay":              func(c *record.Call) bool { return c.Verdict != nil && c.Verdict.Cause == record.Delay },
		"verdict=sbc_drop":           func(c *record.Call) bool { return c.Verdict != nil && c.Verdict.Cause == record.SBCDrop },
		"verdict=bad min_mos=3":      nil,
		"reason=rejected":            func(c *record.Call) bool { return c.AnsweredAt == nil },
		"violations=true":            func(c *record.Call) bool { return len(c.Legs[0].XR.Violations)+len(c.Legs[1].XR.Violations) > 0 },

		"until=" + stamp(3):                          func(c *record.Call) bool { return slices.Contains(calls[:3], c) },
		"since=" + stamp(50) + " until=" + stamp(70): func(c *record.Call) bool { return slices.Contains(calls[50:70], c) },
	} {
		q := Query{Limit: 45}
		for filter := range strings.FieldsSeq(filters) {
			name, value, _ := strings.Cut(filter, "=")
			must(t, q.Set(name, value))
			untried = slices.DeleteFunc(untried, func(f Filter) bool { return f.Name == name })
		}
		var want []string
		for _, c := range calls {
			if passes != nil && passes(c) {
				want = append(want, c.ID)
			}
		}
		if passes != nil && want == nil {
			t.Errorf("%s: no call was made to pass", filters)
		}
		for name, r := range readers {
			if got := oldestFirst(t, r.All(t.Context(), q)); !slices.Equal(got, want) {
				t.Errorf("%s from %s: %d records, want %d in order", filters, name, len(got), len(want))
			}
		}
	}
	for _, f := range untried {
		t.Errorf("nothing shows that %s means the same in SQL as in Redis; add a case", f.Name)
	}
}

func TestGetAndStablePages(t *testing.T) {
	t.Parallel()
	s, readers := bothReaders(t)
	calls, cursors := saveVaried(t, s, 0, 6), map[string]string{}
	for name, r := range readers {
		page, err := r.Search(t.Context(), Query{Limit: 3})
		must(t, err)
		cursors[name] = page.Next
	}
	saveVaried(t, s, 6, 9)
	for name, r := range readers {
		page, err := r.Search(t.Context(), Query{Limit: 3, Cursor: cursors[name]})
		if diff := cmp.Diff(Page{Calls: []*record.Call{calls[2], calls[1], calls[0]}}, page); err != nil || diff != "" {
			t.Error(name, err, diff)
		}
		if c, err := r.Get(t.Context(), strings.ToLower(calls[4].ID)); err != nil || !cmp.Equal(c, calls[4]) {
			t.Errorf("%s: Get = %v, %v", name, c, err)
		}
		if _, err := r.Get(t.Context(), "none"); !errors.Is(err, ErrNotFound) {
			t.Errorf("%s: Get = %v", name, err)
		}
		for _, q := range []Query{{Cursor: "1-1"}, {Since: epoch, Until: epoch}, {MinMOS: 4, MaxMOS: 3}} {
			if _, err := r.Search(t.Context(), q); !errors.Is(err, ErrBadQuery) {
				t.Errorf("%s: %+v gave %v", name, q, err)
			}
		}
	}
}

func TestFollow(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"local", "redis"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, readers := bothReaders(t)
			want := save(s, 0, 4)[2:]
			awaitCount(t, s.metrics.published, 4)
			followed, err := readers[name].Follow(t.Context(), Query{Reason: record.Bye, Limit: 2})
			must(t, err)
			other := call(4)
			other.End.Reason = record.Cancel
			s.Save(other)
			next, stop := iter.Pull2(followed)
			defer stop()
			for n := 5; n < 10; n++ {
				want = append(want, save(s, n, n+1)...)
				awaitCount(t, s.metrics.published, n+1)
				if c, err, _ := next(); err != nil || c.ID != want[n-5] {
					t.Fatalf("got %v, %v; want %s", c, err, want[n-5])
				}
			}
		})
	}
}

func TestForeignStreamEntriesAreSkipped(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	cfg := RedisConfig{URL: server.URL()}
	s, _ := open(t, Config{Redis: cfg})
	r, client := redisReader(t, cfg), connectTo(t, server)
	followed, err := r.Follow(t.Context(), Query{})
	must(t, err)
	next, stop := iter.Pull2(followed)
	defer stop()
	var want []string
	for n, values := range [][]any{{"a", "b"}, {"record", "{"}, {"record", "[1]"}} {
		must(t, client.XAdd(t.Context(), &redis.XAddArgs{Stream: streamKey, Values: values}).Err())
		want = append(want, save(s, n, n+1)...)
		awaitCount(t, s.metrics.published, n+1)
	}
	if got := oldestFirst(t, r.All(t.Context(), Query{Limit: 1})); !slices.Equal(got, want) {
		t.Errorf("found %v, want %v", got, want)
	}
	if sum, err := r.Summarise(t.Context(), time.Time{}, time.Time{}); err != nil || sum.Total.Calls != 3 {
		t.Errorf("summary = %+v, %v", sum, err)
	}
	if c, err, _ := next(); err != nil || c.ID != want[0] {
		t.Errorf("following gave %v, %v", c, err)
	}
}

func TestTrunkSearchUsesTheWholeIndex(t *testing.T) {
	t.Parallel()
	s, _ := open(t, Config{})
	c := (&Query{Trunk: "Core"}).conditions()
	var step, plan string
	must(t, eachRow(t.Context(), s.db, []any{new(int), new(int), new(int), &step}, func() { plan += step + "\n" },
		"EXPLAIN QUERY PLAN SELECT "+c.onBlock()+" FROM (SELECT 0 AS n)", c.args...))
	if strings.Count(plan, "_trunk=?") != 2 {
		t.Errorf("a leg's trunk is not looked up:\n%s", plan)
	}
}

func TestRedisScanIsBounded(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	pipe := connectTo(t, server).Pipeline()
	for n := range maxScan + 1 {
		text := fmt.Sprintf(`{"from":"%d","ended_at":%q}`, n, epoch.Format(time.RFC3339))
		pipe.XAdd(t.Context(), &redis.XAddArgs{Stream: streamKey, Values: []any{"record", text}})
	}
	_, err := pipe.Exec(t.Context())
	must(t, err)
	r := redisReader(t, RedisConfig{URL: server.URL()})
	first, err := r.Search(t.Context(), Query{Number: "0"})
	if err != nil || len(first.Calls) != 0 || first.Next == "" {
		t.Fatalf("first page = %+v, %v", first, err)
	}
	if second, err := r.Search(t.Context(), Query{Number: "0", Cursor: first.Next}); err != nil || len(second.Calls) != 1 || second.Next != "" {
		t.Errorf("second page = %+v, %v", second, err)
	}
	if sum, err := r.Summarise(t.Context(), time.Time{}, time.Time{}); err != nil || !sum.Partial || sum.Total.Calls != maxScan {
		t.Errorf("summary = %+v, %v", sum, err)
	}
}
