package store

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	gocmp "github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/xrsbc/xrsbc/store/record"
)

// measuredCall has everything that a report sees chosen at random.
func measuredCall(random *rand.Rand, ended time.Time) *record.Call {
	c := record.New(ended.Add(-time.Minute), ended.Add(-50*time.Second), ended)
	c.CallID, c.Dialled = fmt.Sprint("in-", random.Uint64()), new(fmt.Sprintf("+44%d07946%03d", random.IntN(3), random.IntN(1000)))
	c.End = record.End{Reason: record.Bye, SIPStatus: new(200)}
	trunks := []string{"a", "b", "C"}
	for _, role := range []record.Role{record.Caller, record.Callee} {
		leg := record.NewLeg(role)
		leg.Trunk, leg.CallID = trunks[random.IntN(3)], c.CallID
		leg.Media = []record.Media{{Media: "audio", Remote: new(fmt.Sprintf("203.0.113.%d:4000", random.IntN(4)))}}
		leg.XR.Requested, leg.XR.Received = []string{"stat-summary", "voip-metrics"}[:random.IntN(3)], []string{"rcvr-rtt"}[:random.IntN(2)]
		c.Legs = append(c.Legs, leg)
	}
	c.PostDialDelayMS = new(500 + random.Int64N(4000))
	if random.IntN(4) == 0 {
		c.Attempts = []record.Attempt{{Trunk: "flaky", DurationMS: 200}, {Trunk: "flaky", SIPStatus: new(503), DurationMS: 300}}
	}
	if random.IntN(4) == 0 {
		c.AnsweredAt, c.DurationMS, c.End = nil, nil, record.End{Reason: record.Rejected, SIPStatus: new([]int{486, 488, 503}[random.IntN(3)])}
	}
	if c.Attempts = append(c.Attempts, record.Attempt{Trunk: c.Legs[1].Trunk, SIPStatus: c.End.SIPStatus}); c.AnsweredAt == nil {
		return c
	}
	score := func() record.Scores { return record.Scores{MOSLQ: new(float64(300+random.IntN(142)) / 100)} }
	for i := range c.Legs {
		leg := &c.Legs[i]
		leg.RTTMS, leg.WithinThresholds = &record.Spread{Mean: float64(random.IntN(300))}, []*bool{nil, new(true), new(false)}[random.IntN(3)]
		s := record.Stream{From: leg.Role, Media: "audio", Measured: record.Measured{
			PacketsExpected: 1000, PacketsLost: random.Int64N(50), JitterMS: &record.MeanMax{Mean: float64(random.IntN(400)) / 10}, Scores: score(),
		}}
		if random.IntN(2) == 0 {
			s.Onward = &record.Onward{PacketsExpected: 1000, PacketsLost: random.Int64N(50), JitterMS: new(float64(random.IntN(40))), Scores: score()}
		}
		c.Streams = append(c.Streams, s)
	}
	if c.MOSLQ = score().MOSLQ; random.IntN(4) == 0 {
		c.Verdict = &record.Verdict{Leg: c.Legs[random.IntN(2)].Role, Cause: []record.Cause{record.Loss, record.Silence}[random.IntN(2)]}
	}
	return c
}

// A member is a call in a group, with the legs that the group is judged by. With none, it failed over.
type member struct {
	*record.Call
	own   []record.Leg
	whole bool
}

// modelReport is the plain meaning of a report over the records that measuredCall makes.
func modelReport(calls []*record.Call, q ReportQuery) *Report {
	var all []member
	groups := map[string][]member{}
	for _, c := range calls {
		if c.EndedAt.Before(q.Since) || !c.EndedAt.Before(q.Until) {
			continue
		}
		legsOf := func(keep func(record.Leg) bool) []record.Leg {
			return slices.DeleteFunc(slices.Clone(c.Legs), func(l record.Leg) bool {
				return !keep(l) || q.Trunk != "" && !strings.EqualFold(l.Trunk, q.Trunk)
			})
		}
		failedOver := len(c.Attempts) > 1 && (q.Trunk == "" || q.Trunk == "flaky")
		m := member{c, legsOf(func(record.Leg) bool { return true }), q.Trunk == ""}
		if len(m.own) == 0 && !failedOver {
			continue
		}
		all = append(all, m)
		keyOf := func(l record.Leg) string { return l.Trunk }
		switch q.By {
		case ByAddress:
			keyOf = func(l record.Leg) string { return strings.TrimSuffix(*l.Media[0].Remote, ":4000") }
		case ByTrunk:
			if failedOver {
				groups["flaky"] = append(groups["flaky"], member{Call: c})
			}
		default:
			key := map[Grouping]string{
				ByDay: c.EndedAt.Format("2006-01-02"), ByHour: c.EndedAt.Format("2006-01-02T15:00:00Z"),
				ByMinute: c.EndedAt.Format("2006-01-02T15:04:00Z"), ByPrefix: (*c.Dialled)[1:5],
			}[q.By]
			groups[key] = append(groups[key], m)
			continue
		}
		for i, l := range m.own {
			if i == 0 || keyOf(l) != keyOf(m.own[0]) {
				groups[keyOf(l)] = append(groups[keyOf(l)], member{Call: c, own: legsOf(func(o record.Leg) bool { return keyOf(o) == keyOf(l) })})
			}
		}
	}
	return modelRows(q, all, groups)
}

func modelRows(q ReportQuery, all []member, groups map[string][]member) *Report {
	want := &Report{By: q.By, Trunk: q.Trunk, Since: q.Since, Until: q.Until}
	want.Total, want.Worst = modelRow("", all)
	for _, key := range slices.Sorted(maps.Keys(groups)) {
		row, _ := modelRow(key, groups[key])
		if q.By == ByPrefix || q.By == ByAddress {
			row.XR = XRUse{}
			maps.DeleteFunc(row.Percentiles, func(name string, _ Percentiles) bool { return name != "mos_lq" })
		}
		want.Rows = append(want.Rows, row)
	}
	return want
}

func (m member) has(role record.Role) bool {
	return slices.ContainsFunc(m.own, func(l record.Leg) bool { return l.Role == role })
}

// figures gives the worst of each, by name.
func (m member) figures() map[string]float64 {
	all := map[string][]float64{}
	note := func(way string, mos, loss, jitter float64) {
		for _, way := range []string{way, ""} {
			for name, value := range map[string]float64{"mos_lq": -mos, "loss_percent": loss, "jitter_ms": jitter} {
				all[way+name] = append(all[way+name], value)
			}
		}
	}
	for _, l := range m.own {
		for _, s := range m.Streams {
			if s.From == l.Role {
				note("in", *s.Measured.MOSLQ, float64(s.Measured.PacketsLost)/10, s.Measured.JitterMS.Mean)
				all["rtt_ms"] = append(all["rtt_ms"], l.RTTMS.Mean)
			} else if s.Onward != nil {
				note("out", *s.Onward.MOSLQ, float64(s.Onward.PacketsLost)/10, *s.Onward.JitterMS)
			}
		}
	}
	worst := map[string]float64{}
	for name, values := range all {
		worst[name] = math.Abs(slices.Max(values))
	}
	if m.whole && m.MOSLQ != nil {
		worst["mos_lq"] = *m.MOSLQ
	}
	if m.has(record.Callee) {
		if worst["post_dial_delay_ms"] = float64(*m.PostDialDelayMS); !m.whole && len(m.Attempts) > 1 {
			worst["post_dial_delay_ms"] -= 500
		}
	}
	return worst
}

func one(yes bool) int64 { return map[bool]int64{true: 1}[yes] }

// countIn adds everything but the figures, and returns the cause that the group is blamed for.
func (m member) countIn(r *Row) record.Cause {
	if r.Calls++; len(m.own) == 0 {
		r.CallsOut, r.FailedOver, r.NotCompleted = r.CallsOut+1, r.FailedOver+1, r.NotCompleted+1
		r.Ends["failed_over"]++
		r.Statuses["503"]++
		return ""
	}
	status := *m.End.SIPStatus
	r.CallsIn, r.CallsOut = r.CallsIn+one(m.has(record.Caller)), r.CallsOut+one(m.has(record.Callee))
	r.FailedOver += one(m.whole && len(m.Attempts) > 1)
	r.Answered, r.DurationMS = r.Answered+one(status == 200), r.DurationMS+50_000*one(status == 200)
	r.Completed += one(m.has(record.Callee) && (status == 200 || status == 486))
	r.NotCompleted += one(m.has(record.Callee) && status == 503)
	if r.Ends[string(m.End.Reason)]++; status != 200 {
		r.Statuses[fmt.Sprint(status)]++
	}
	judged := slices.ContainsFunc(m.own, func(l record.Leg) bool { return l.WithinThresholds != nil })
	outside := slices.ContainsFunc(m.own, func(l record.Leg) bool { return l.WithinThresholds != nil && !*l.WithinThresholds })
	r.Judged, r.WithinThresholds = r.Judged+one(judged), r.WithinThresholds+one(judged && !outside)
	for _, token := range []string{"stat-summary", "voip-metrics", "rcvr-rtt"} {
		if slices.ContainsFunc(m.own, func(l record.Leg) bool { return slices.Contains(l.XR.Requested, token) }) {
			r.XR.Requested[token]++
		}
		if slices.ContainsFunc(m.own, func(l record.Leg) bool { return slices.Contains(l.XR.Received, token) }) {
			r.XR.Received[token]++
		}
	}
	if v := m.Verdict; v != nil && (m.whole || v.Cause == record.Loss && m.has(v.Leg)) {
		r.Bad++
		r.Verdicts[string(v.Cause)]++
		return v.Cause
	}
	return ""
}

func modelRow(key string, members []member) (r Row, worst []WorstCall) {
	type counts = map[string]int64
	r = Row{Key: key, Percentiles: map[string]Percentiles{}, Verdicts: counts{}, Ends: counts{}, Statuses: counts{}, XR: XRUse{Requested: counts{}, Received: counts{}}}
	values := map[string][]float64{}
	for _, m := range members {
		cause, figures := m.countIn(&r), m.figures()
		for name, value := range figures {
			values[name] = append(values[name], value)
		}
		if mos, ok := figures["mos_lq"]; ok && (mos < 4 || cause != "") {
			worst = append(worst, WorstCall{m.ID, m.CallID, m.EndedAt, mos, cause})
		}
	}
	ratio := func(sum float64, n int64) *float64 { return map[bool]*float64{true: new(sum / float64(n))}[n > 0] }
	mean := func(name string) *float64 {
		var sum float64
		for _, value := range values[name] {
			sum += value
		}
		return ratio(sum, int64(len(values[name])))
	}
	quality := func(way string) Quality {
		return Quality{int64(len(values[way+"mos_lq"])), mean(way + "mos_lq"), mean(way + "loss_percent"), mean(way + "jitter_ms")}
	}
	r.Quality, r.Inbound, r.Outbound, r.RTTMS, r.PostDialDelayMS = quality(""), quality("in"), quality("out"), mean("rtt_ms"), mean("post_dial_delay_ms")
	r.AnswerPercent, r.CompletionPercent = ratio(100*float64(r.Answered), r.Calls), ratio(100*float64(r.Completed), r.Completed+r.NotCompleted)
	r.WithinThresholdsPercent = ratio(100*float64(r.WithinThresholds), r.Judged)
	for _, name := range []string{"mos_lq", "loss_percent", "jitter_ms", "rtt_ms", "post_dial_delay_ms"} {
		if sorted := slices.Sorted(slices.Values(values[name])); len(sorted) > 0 {
			at := func(p float64) float64 {
				return modelRounding(name, sorted[int(math.Ceil(p*float64(len(sorted))/100))-1])
			}
			r.Percentiles[name] = Percentiles{at(5), at(50), at(95)}
		}
	}
	slices.SortFunc(worst, func(a, b WorstCall) int { return cmp.Or(cmp.Compare(a.MOSLQ, b.MOSLQ), cmp.Compare(a.ID, b.ID)) })
	return r, worst[:min(len(worst), 10)]
}

func modelRounding(name string, value float64) float64 {
	if name == "mos_lq" || value == 0 {
		return math.Floor(value*20+1e-9) / 20
	}
	for scale := 0.01; ; scale *= 10 {
		for digits := 10; digits < 100; digits++ {
			isEdge := digits <= 20 || digits <= 50 && digits%2 == 0 || digits >= 50 && digits%5 == 0
			if top := float64(digits) * scale; isEdge && top > value-1e-9 {
				return top
			}
		}
	}
}

func wantReport(t *testing.T, what string, r *Reader, q ReportQuery, want *Report) {
	t.Helper()
	got, err := r.Report(t.Context(), q)
	must(t, err)
	if diff := gocmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateApprox(0, 0.00501)); diff != "" { // A report has two places.
		t.Errorf("%s, %+v:\n%.3000s", what, q, diff)
	}
}

// saveMeasured saves calls that ended over some time to now, in no order, and more of them lately.
func saveMeasured(t *testing.T, s *Store, seed uint64, n int, over time.Duration) (calls []*record.Call) {
	t.Helper()
	random, saved, published := rand.New(rand.NewPCG(2, seed)), count(s.metrics.saved), count(s.metrics.published)
	for range n {
		c := measuredCall(random, time.Now().Add(-time.Duration(math.Pow(random.Float64(), 4)*float64(over))))
		calls = append(calls, c)
		s.Save(c)
	}
	if awaitCount(t, s.metrics.saved, saved+n); s.publisher != nil {
		awaitCount(t, s.metrics.published, published+n)
	}
	return calls
}

func TestReportsMatchTheModel(t *testing.T) {
	t.Parallel()
	cfg := Config{Dir: t.TempDir(), MaxAge: 100 * day, Redis: RedisConfig{Cluster: startCluster(t), Shards: 3}}
	s, _ := open(t, cfg)
	var calls []*record.Call
	for seed := range uint64(2) { // Sheets are added to, and then lack the last calls.
		calls = append(calls, saveMeasured(t, s, seed, 120, 60*day)...)
		catchUp(t, s)
	}
	calls = append(calls, saveMeasured(t, s, 2, 20, 60*day)...)

	readers := map[string]*Reader{"local": OpenLocal(cfg.Dir), "redis": redisReader(t, cfg.Redis)}
	random := rand.New(rand.NewPCG(3, 0))
	for _, by := range []Grouping{ByTrunk, ByDay, ByHour, ByMinute, ByPrefix, ByAddress} {
		for _, trunk := range []string{"", "c", "flaky"} {
			// Each end is at a call's own end, which is in the range at one and not at the other.
			var q ReportQuery
			for !q.Since.Before(q.Until) || by == ByMinute && time.Since(q.Since) > 15*time.Hour {
				q = ReportQuery{by, trunk, calls[random.IntN(len(calls))].EndedAt, calls[random.IntN(len(calls))].EndedAt}
			}
			want := modelReport(calls, q)
			for name, r := range readers {
				wantReport(t, name, r, q, want)
			}
		}
	}

	slices.SortFunc(calls, func(a, b *record.Call) int { return b.EndedAt.Compare(a.EndedAt) })
	for name, r := range readers {
		sameEnd := func(a, b *record.Call) bool { return a.EndedAt.Equal(b.EndedAt) }
		if got := all(t, r.All(t.Context(), Query{Limit: 37})); !slices.EqualFunc(got, calls, sameEnd) || len(distinct(got, recordID)) != len(calls) {
			t.Errorf("%s: a search does not give each call once, in the order of their ends", name)
		}
	}
}

func TestACallThatWasNeverSentCountsOnlyAgainstATrunkThatWasDown(t *testing.T) {
	t.Parallel()
	s, readers := bothReaders(t)
	ended := time.Now().Add(-time.Minute)
	for trunk, detail := range map[string]string{
		"down": "No target is up in trunk down (udp://127.0.0.1:9: no response came in time).",
		"full": "Trunk full is at its limit of calls in progress.",
	} {
		c := record.New(ended, time.Time{}, ended)
		c.Legs = []record.Leg{{Role: record.Caller, Trunk: "access"}, {Role: record.Callee, Trunk: trunk}}
		c.End = record.End{Reason: record.Rejected, SIPStatus: new(503), Detail: &detail}
		c.Attempts, c.PostDialDelayMS = []record.Attempt{}, new(int64(1))
		s.Save(c)
	}
	awaitCount(t, s.metrics.published, 2)
	for name, r := range readers {
		report, err := r.Report(t.Context(), ReportQuery{})
		must(t, err)
		var got []string
		for _, row := range append(report.Rows, report.Total) {
			got = append(got, fmt.Sprintf("%s: %d calls, %d failed, timed %v", row.Key, row.Calls, row.NotCompleted, row.PostDialDelayMS != nil))
		}
		want := []string{"access: 2 calls, 0 failed, timed false", "down: 1 calls, 1 failed, timed false", ": 2 calls, 2 failed, timed true"}
		if !slices.Equal(got, want) {
			t.Errorf("%s has %q, want %q", name, got, want)
		}
	}
}

func TestAPercentileIsAtMostATenthTooHigh(t *testing.T) {
	t.Parallel()
	for value := 0.1; value < 950_000; value *= 1.01 {
		var one tally
		one.observe(mRTT, &value)
		one.rank(mRTT, &value)
		if got := one.percentile(mRTT, 50); got < value-0.001 || got > 1.1*value || one.get(mPostDial.samples()) != 0 {
			t.Fatalf("the median of %v alone is %v", value, got)
		}
	}
}

func TestBadReportQueries(t *testing.T) {
	t.Parallel()
	for _, q := range []ReportQuery{
		{By: "week"}, {Since: epoch, Until: epoch}, {By: ByHour, Since: epoch.Add(-100 * day)}, {By: ByMinute}, {Since: time.Unix(1, 0)},
	} {
		if _, err := OpenLocal(t.TempDir()).Report(t.Context(), q); !errors.Is(err, ErrBadQuery) {
			t.Errorf("%+v gave %v", q, err)
		}
	}
}
