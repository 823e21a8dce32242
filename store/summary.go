package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxPoints is the most that a trend has before it takes a longer period.
	maxPoints = 200
	// maxRange bounds a trend of days.
	maxRange = 3660 * day
	// The spread has bands of 0.2 from 1 to 5, so that 3.6 and 4.0 are edges.
	bandsPerPoint = 5
	bands         = 4 * bandsPerPoint
)

// Summary adds up the calls that ended in a range of time.
type Summary struct {
	// Since and Until are the range asked for, widened to whole periods.
	Since, Until time.Time
	// Period is the length of each point of Trend: a minute, 10 minutes, an hour or a UTC day.
	Period time.Duration
	// Partial says that some records have yet to be counted, as after an upgrade.
	Partial bool

	Total Totals
	// Trunks counts each call once for each trunk that it crossed, with the
	// call's MOS, but with only the verdicts and violations of that trunk's legs.
	// A call whose verdict blames no network is neither bad nor scored there.
	Trunks map[string]Totals
	// Trend has a point for each period from Since.
	Trend []Totals
	// Spread[i] counts the calls whose MOS-LQ is at least 1 + 0.2i and under the next.
	Spread [bands]int64
}

// Totals adds up some calls.
type Totals struct {
	Calls, Answered int64
	// Scored counts calls with a MOS, Bad those with a verdict, and Violating
	// those in which a policy was broken.
	Scored, Bad, Violating int64
	// Violations counts the times that a policy was broken.
	Violations int64
	DurationMS int64

	mosSum, mosMin float64
}

// MeanMOS is the mean MOS-LQ, or nil if no call was scored.
func (t Totals) MeanMOS() *float64 {
	if t.Scored == 0 {
		return nil
	}
	return new(t.mosSum / float64(t.Scored))
}

// MinMOS is the lowest MOS-LQ, or nil if no call was scored.
func (t Totals) MinMOS() *float64 {
	if t.Scored == 0 {
		return nil
	}
	return &t.mosMin
}

func (t Totals) tally() *tally {
	sum := &tally{counts: make([]amount, 0, 9)}
	for _, c := range []amount{
		{nCalls, t.Calls}, {nAnswered, t.Answered}, {nDurationMS, t.DurationMS}, {nBad, t.Bad}, {nViolating, t.Violating}, {nViolations, t.Violations},
		{nLowestMOS, min(t.Scored, 1) * thousandths(t.mosMin)}, {mMOS.samples(), t.Scored}, {mMOS.sum(), thousandths(t.mosSum)},
	} {
		sum.count(c.of, c.n)
	}
	return sum
}

func (t *tally) totals() Totals {
	return Totals{
		Calls: t.get(nCalls), Answered: t.get(nAnswered), Scored: t.get(mMOS.samples()), Bad: t.get(nBad),
		Violating: t.get(nViolating), Violations: t.get(nViolations), DurationMS: t.get(nDurationMS),
		mosSum: float64(t.get(mMOS.sum())) / 1000, mosMin: float64(t.get(nLowestMOS)) / 1000,
	}
}

// The keys of summaryView. A trunk's name, or the number of a band, follows.
const (
	allKey   = "a"
	trunkKey = "t"
	bandKey  = "b"
)

// eachSummaryShare calls add for each group of a Summary that a call belongs to, with its share.
func eachSummaryShare(c *record.Call, add func(s series, key string, t *tally)) {
	f, of := &facts{}, series{view: summaryView}
	f.noteLegs(c)
	share := func(bad bool, violations int64) Totals {
		t := Totals{Calls: 1, Violating: min(violations, 1), Violations: violations}
		if bad {
			t.Bad = 1
		}
		if c.DurationMS != nil {
			t.Answered, t.DurationMS = 1, *c.DurationMS
		}
		if c.MOSLQ != nil {
			t.Scored, t.mosSum, t.mosMin = 1, *c.MOSLQ, *c.MOSLQ
		}
		return t
	}
	addTrunk := func(name string, t Totals) {
		if f.cause != "" && !f.cause.BlamesNetwork() {
			t.Bad, t.Scored, t.mosSum, t.mosMin = 0, 0, 0, 0
		}
		if name != "" {
			add(of, trunkKey+name, t.tally())
		}
	}
	whole := share(f.cause != "", f.caller.violations+f.callee.violations)
	add(of, allKey, whole.tally())
	if f.caller.trunk == f.callee.trunk {
		addTrunk(f.caller.trunk, whole)
	} else {
		addTrunk(f.caller.trunk, share(f.blamed == record.Caller, f.caller.violations))
		addTrunk(f.callee.trunk, share(f.blamed == record.Callee, f.callee.violations))
	}
	if c.MOSLQ != nil {
		band := int(math.Floor(*c.MOSLQ*bandsPerPoint)) - bandsPerPoint
		add(of, bandKey+strconv.Itoa(min(max(band, 0), bands-1)), Totals{Calls: 1}.tally())
	}
}

// Summarise adds up the calls that ended from since to until. A zero until is
// now, and a zero since is a day before until.
func (r *Reader) Summarise(ctx context.Context, since, until time.Time) (*Summary, error) {
	now := time.Now()
	until = cmp.Or(until, now)
	since = cmp.Or(since, until.Add(-day))
	if length := until.Sub(since); length <= 0 || length > maxRange {
		return nil, badQuery("since must be earlier than until, by at most ten years")
	}
	s := &Summary{Period: day, Trunks: map[string]Totals{}}
	for _, period := range slices.Backward(periods) {
		if until.Sub(since) <= maxPoints*period && summaryView.has(period, since, now) {
			s.Period = period
		}
	}
	s.Since, s.Until = since.UTC().Truncate(s.Period), until.UTC().Add(s.Period-1).Truncate(s.Period)
	var keys []sheetKey
	for at := s.Since; at.Before(s.Until); at = at.Add(s.Period) {
		keys = append(keys, series{view: summaryView}.at(s.Period, at))
	}
	found, err := r.source.read(ctx, keys, span{s.Since, s.Until})
	if err != nil {
		return nil, err
	}
	groups, trend := tallies{}, make([]tally, len(keys))
	err = found.each(eachSummaryShare, func(_ series, at time.Time, key string) [2]*tally {
		if key == allKey {
			return [2]*tally{groups.of(key), &trend[at.Sub(s.Since)/s.Period]}
		}
		return [2]*tally{groups.of(key)}
	})
	if err != nil {
		return nil, err
	}
	s.Partial, s.Total = found.partial, groups.of(allKey).totals()
	for _, point := range trend {
		s.Trend = append(s.Trend, point.totals())
	}
	for band := range s.Spread {
		s.Spread[band] = groups.of(bandKey + strconv.Itoa(band)).get(nCalls)
	}
	for key, t := range groups {
		if name, ok := strings.CutPrefix(key, trunkKey); ok {
			s.Trunks[name] = t.totals()
		}
	}
	return s, nil
}
