package store

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

const day = 24 * time.Hour

// periods are the lengths of time that totals are kept by, shortest first.
var periods = []time.Duration{time.Minute, 10 * time.Minute, time.Hour, day}

const (
	// maxPoints is the most that a trend has before it takes a longer period.
	maxPoints = 200
	// keptPeriods is how far back totals are kept by any period under a day.
	keptPeriods = 1000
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
	// Partial says that Redis holds more records than one request looks
	// through, and that only the latest were counted.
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

func (t Totals) plus(u Totals) Totals {
	if t.Scored == 0 || u.Scored > 0 && u.mosMin < t.mosMin {
		t.mosMin = u.mosMin
	}
	return Totals{
		Calls: t.Calls + u.Calls, Answered: t.Answered + u.Answered, Scored: t.Scored + u.Scored,
		Bad: t.Bad + u.Bad, Violating: t.Violating + u.Violating, Violations: t.Violations + u.Violations,
		DurationMS: t.DurationMS + u.DurationMS, mosSum: t.mosSum + u.mosSum, mosMin: t.mosMin,
	}
}

// group is a set of calls that has Totals of its own.
type group struct {
	kind groupKind
	name string // of the trunk, or the number of the band
}

type groupKind int64

const (
	groupAll groupKind = iota
	groupTrunk
	groupBand
)

// groups calls add for each group that a call belongs to, with its share.
func (f *facts) groups(add func(group, Totals)) {
	share := func(bad bool, violations int64) Totals {
		t := Totals{Calls: 1, Violating: min(violations, 1), Violations: violations}
		if bad {
			t.Bad = 1
		}
		if f.durationMS != nil {
			t.Answered, t.DurationMS = 1, *f.durationMS
		}
		if f.mos != nil {
			t.Scored, t.mosSum, t.mosMin = 1, *f.mos, *f.mos
		}
		return t
	}
	addTrunk := func(name string, t Totals) {
		if f.cause != "" && !f.cause.BlamesNetwork() {
			t.Bad, t.Scored, t.mosSum, t.mosMin = 0, 0, 0, 0
		}
		if name != "" {
			add(group{groupTrunk, name}, t)
		}
	}
	whole := share(f.cause != "", f.caller.violations+f.callee.violations)
	add(group{kind: groupAll}, whole)
	if f.caller.trunk == f.callee.trunk {
		addTrunk(f.caller.trunk, whole)
	} else {
		addTrunk(f.caller.trunk, share(f.blamed == record.Caller, f.caller.violations))
		addTrunk(f.callee.trunk, share(f.blamed == record.Callee, f.callee.violations))
	}
	if f.mos != nil {
		band := int(math.Floor(*f.mos*bandsPerPoint)) - bandsPerPoint
		add(group{groupBand, strconv.Itoa(min(max(band, 0), bands-1))}, whole)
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
		if until.Sub(since) <= maxPoints*period && now.Sub(since) < (keptPeriods-1)*period {
			s.Period = period
		}
	}
	s.Since, s.Until = since.UTC().Truncate(s.Period), until.UTC().Add(s.Period-1).Truncate(s.Period)
	s.Trend = make([]Totals, s.Until.Sub(s.Since)/s.Period)
	if err := r.source.sum(ctx, s); err != nil {
		return nil, err
	}
	return s, nil
}

func (s *Summary) addCall(f *facts) {
	f.groups(func(g group, t Totals) { s.add(f.endedMS, g, t) })
}

// add ignores what lies outside the range.
func (s *Summary) add(ms int64, g group, t Totals) {
	if ms < s.Since.UnixMilli() || ms >= s.Until.UnixMilli() {
		return
	}
	switch g.kind {
	case groupAll:
		point := &s.Trend[(ms-s.Since.UnixMilli())/s.Period.Milliseconds()]
		s.Total, *point = s.Total.plus(t), point.plus(t)
	case groupTrunk:
		s.Trunks[g.name] = s.Trunks[g.name].plus(t)
	case groupBand:
		if band, err := strconv.Atoi(g.name); err == nil && band >= 0 && band < bands {
			s.Spread[band] += t.Calls
		}
	}
}
