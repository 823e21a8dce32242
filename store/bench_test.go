package store

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// fillMillion stores a million calls, evenly over the 29 days to now, between 22
// trunks. One in 10,000 has each rare value, and only the older half has the trunk "retired".
const fillMillion = `
WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 1000000)
INSERT INTO calls (ended_ms, duration_ms, end_reason, mos_lq, verdict_cause, verdict_leg,
	caller_number, caller_call_id, caller_trunk, caller_violations,
	callee_number, callee_call_id, callee_trunk, callee_violations, id, delivery)
SELECT unixepoch() * 1000 - (1000000 - n) * 2505, 60000,
	iif(n % 10000 = 1, 'media_timeout', 'bye'),
	iif(n % 10000 = 2, 1.1, 2.5 + n * 7 % 200 / 100.0),
	iif(n % 10000 = 3, 'no_media', iif(n % 10 = 4, 'loss', '')), iif(n % 10000 = 3 OR n % 10 = 4, 'caller', ''),
	'4420' || (10000000 + abs(random()) % 90000000), hex(randomblob(16)) || '@203.0.113.5',
	iif(n % 10000 = 5, 'rare', iif(n < 500000 AND n % 2, 'retired', 'access-' || (n % 10))), n % 10000 = 6,
	iif(n % 10000 = 7, '999', iif(n < 500000, '33', '49')) || (100000000 + abs(random()) % 900000000),
	iif(n = 8, 'oldest', hex(randomblob(16))), 'core-' || (n / 7 % 10), 0, printf('%07d%019d', n / 13, n), 0
FROM numbers;
INSERT INTO addresses SELECT seq, '10.0.' || substr(caller_trunk, -1) || '.' || (seq / 70 % 20) FROM calls WHERE caller_trunk LIKE 'access%';
INSERT INTO records SELECT seq, printf('{"id":"%s","call_id":"%s","from":"%s","to":"%s","ended_at":"%s","duration_ms":60000,' ||
		'"end":{"reason":"%s"},"post_dial_delay_ms":%d,"mos_lq":%.2f,"verdict":%s,"legs":[' ||
		'{"role":"caller","trunk":"%s","media":[{"media":"audio","remote":"%s:4000"}],"xr":{"violations":[{"count":%d}]}},' ||
		'{"role":"callee","trunk":"%s","call_id":"%s","rtt_ms":{"mean":%d},"xr":{"requested":["voip-metrics"]}}],"streams":[' ||
		'{"from":"callee","media":"audio","measured":{"packets_expected":3000,"packets_lost":%d,"jitter_ms":{"mean":%d},"mos_lq":%.2f}}]}',
	id, caller_call_id, caller_number, callee_number, strftime('%Y-%m-%dT%H:%M:%fZ', ended_ms / 1000.0, 'unixepoch'),
	end_reason, seq % 4001, mos_lq, iif(verdict_leg = '', 'null', json_object('leg', verdict_leg, 'cause', verdict_cause)),
	caller_trunk, address, caller_violations, callee_trunk, callee_call_id, seq % 293, seq % 97, seq % 41, mos_lq)
FROM calls LEFT JOIN addresses USING (seq)`

// BenchmarkMillion times a page of 50, the overview and reports, from a folder and from Redis.
func BenchmarkMillion(b *testing.B) {
	dir := b.TempDir()
	db, err := openDatabase(Config{Dir: dir}, migrations)
	must(b, err)
	defer func() { must(b, db.close()) }()
	_, err = db.Exec(`PRAGMA synchronous = OFF; PRAGMA cache_size = 16384;` + fillMillion)
	must(b, err)
	must(b, db.rollUp(b.Context()))
	must(b, db.emptyLog())
	b.Run("local", func(b *testing.B) { timeReadings(b, OpenLocal(dir)) })
	b.Run("redis", func(b *testing.B) {
		reader := redisReader(b, RedisConfig{URL: testenv.StartRedis(b, "--save", "", "--appendonly", "no").URL()})
		copyToRedis(b, db, reader.source.(*redisStore))
		timeReadings(b, reader)
	})

	// The index is no help if every number has an escape or a separator at its start.
	b.Run("escaped", func(b *testing.B) {
		_, err = db.Exec(`UPDATE calls SET caller_number = '%2B' || caller_number, callee_number = '%2B' || callee_number`)
		must(b, err)
		must(b, db.emptyLog())
		timeReading(b, "number=442055555555", func() (int, error) {
			page, err := OpenLocal(dir).Search(b.Context(), Query{Number: "442055555555"})
			return len(page.Calls), err
		})
	})
}

// copyToRedis fills and indexes one stream. The sheets are copied, which is quicker than counting again.
func copyToRedis(b *testing.B, db *database, r *redisStore) {
	ctx, pipe := b.Context(), r.client.Pipeline()
	r.abstracts = db.abstracts
	for after := int64(0); ; after += blockEntries {
		found, err := readStored(ctx, db, `seq > ? ORDER BY seq LIMIT ?`, after, blockEntries)
		if must(b, err); len(found) == 0 {
			break
		}
		var entries []indexEntry
		for _, s := range found {
			m := redis.XMessage{ID: fmt.Sprint(s.endedMS, "-0"), Values: map[string]any{"record": s.json}}
			pipe.XAdd(ctx, &redis.XAddArgs{Stream: streamKey, ID: m.ID, Values: m.Values})
			entries = append(entries, r.readIndexEntry(m))
		}
		_, err = pipe.Exec(ctx)
		must(b, err)
		dir, err := r.directory(ctx, 0)
		must(b, err)
		must(b, r.index(ctx, 0, dir, entries))
	}
	var k sheetKey
	var data []byte
	must(b, eachRow(ctx, db, []any{&k.period, &k.view, &k.startMS, &k.trunk, &data}, func() {
		must(b, r.client.Set(ctx, r.sheetKey(k), data, 0).Err())
	}, `SELECT period_ms * 1000000, view, start_ms, trunk, data FROM sheets`))
}

func timeReadings(b *testing.B, reader *Reader) {
	// Both ends of the range split a period.
	since, until := time.Now().Add(-28*day-7*time.Hour), time.Now().Add(-90*time.Minute)
	for _, by := range []Grouping{ByTrunk, ByDay, ByHour, ByPrefix, ByAddress} {
		for _, trunk := range []string{"", "core-1"} {
			timeReading(b, fmt.Sprintf("report=%s,trunk=%s", by, trunk), func() (int, error) {
				report, err := reader.Report(b.Context(), ReportQuery{by, trunk, since, until})
				if err != nil || report.Widened || report.Partial {
					return 0, cmp.Or(err, errors.New("the report is not exact"))
				}
				return int(report.Total.Calls), nil
			})
		}
	}
	for _, filters := range []string{
		"limit=50", "address=10.0.1.7", "address=10.9.9.9", "blamed=access-4", "blamed=absent",
		"number=44", "number=33", "number=999", "number=442055555", "number=8",
		"number=442055555555", "number=+44 20 5555 5555", "number=15550100123",
		"call_id=oldest", "call_id=absent",
		"trunk=core-1", "trunk=retired", "trunk=rare", "trunk=absent",
		"since=1h", "until=28d", "until=40d",
		"min_mos=4", "max_mos=1.5", "min_mos=4.9",
		"verdict=good", "verdict=bad", "verdict=no_media", "verdict=jitter",
		"reason=bye", "reason=media_timeout", "reason=fault", "violations=true",
		"trunk=core-1,max_mos=3,since=7d", "number=44,trunk=rare,verdict=good", "trunk=retired,number=49",
		"trunk=access-1,verdict=loss", // each is in every block, but never both in one call
	} {
		var q Query
		for filter := range strings.SplitSeq(filters, ",") {
			name, value, _ := strings.Cut(filter, "=")
			must(b, q.Set(name, value))
		}
		timeReading(b, filters, func() (int, error) {
			page, err := reader.Search(b.Context(), q)
			return len(page.Calls), err
		})
	}
	for _, length := range []time.Duration{time.Hour, day, 7 * day, 30 * day} {
		timeReading(b, fmt.Sprint("summary=", length), func() (int, error) {
			sum, err := reader.Summarise(b.Context(), time.Now().Add(-length), time.Time{})
			if err != nil {
				return 0, err
			}
			return int(sum.Total.Calls), nil
		})
	}
}

// timeReading also reports CPU time, which other work on the machine hardly changes.
func timeReading(b *testing.B, name string, read func() (records int, err error)) {
	b.Run(name, func(b *testing.B) {
		used := cpuTime(b)
		for b.Loop() {
			records, err := read()
			must(b, err)
			b.ReportMetric(float64(records), "records")
		}
		b.ReportMetric((cpuTime(b)-used).Seconds()*1000/float64(b.N), "cpu-ms/op")
	})
}

// BenchmarkCall gives the process's CPU time for each call, at 400 a second.
// A call keeps two states of 2 kB, and a second later saves a record with media.
func BenchmarkCall(b *testing.B) {
	const rate = 400
	lines, err := os.ReadFile("testdata/format1.jsonl")
	must(b, err)
	first, _, _ := strings.Cut(string(lines), "\n")
	model, err := decode(first)
	must(b, err)
	run := func(b *testing.B, cfg Config) {
		calls, state := make([]*record.Call, b.N), make([]byte, 2000)
		for n := range calls {
			c := *model
			c.EndedAt = time.Now().Add(time.Duration(n) * time.Second / rate)
			c.ID, c.CallID, c.From, c.To = record.NewID(c.EndedAt), rand.Text(), rand.Text()[:12], rand.Text()[:12]
			c.Legs = []record.Leg{model.Legs[0], model.Legs[1]}
			c.Legs[1].CallID = rand.Text()
			calls[n] = &c
		}
		s, _ := open(b, cfg)
		started, used := time.Now(), cpuTime(b)
		for n := range b.N + rate {
			if n%4 == 0 { // Waking for each call would be counted as the store's work.
				time.Sleep(time.Until(started.Add(time.Duration(n) * time.Second / rate)))
			}
			for _, at := range []int{n, n - rate/2} {
				if at >= 0 && at < b.N {
					s.Keep(calls[at].ID, state)
				}
			}
			if n >= rate {
				s.Save(calls[n-rate])
			}
		}
		mustClose(b, s)
		b.ReportMetric(float64((cpuTime(b)-used).Microseconds())/float64(b.N), "cpu-µs/call")
		b.ReportMetric(float64(len(first)), "record-bytes")
	}
	b.Run("local", func(b *testing.B) { run(b, Config{}) })
	b.Run("redis", func(b *testing.B) { run(b, Config{Redis: RedisConfig{URL: testenv.StartRedis(b).URL()}}) })
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
