package store

import (
	"context"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// maxEdge is the most records that are read to split a period at one end of a range.
const maxEdge = 5000

// A span is the time from one moment up to another.
type span struct{ since, until time.Time }

func (s span) holds(t time.Time) bool { return !t.Before(s.since) && t.Before(s.until) }

// A reading is some sheets as they were at one moment, and the records that they lacked.
type reading struct {
	sheets  []sheet
	fresh   []*record.Call // at most maxScan
	partial bool           // They lacked more than those.
}

type sheet struct {
	sheetKey
	data []byte
}

// A piece is a period, and the part of it that a range covers.
type piece struct {
	period        time.Duration
	whole, wanted span
}

// cut covers a range with as few periods as a view has, of at most the longest.
// Only the first and the last can be wanted in part.
func (v view) cut(s span, longest time.Duration, now time.Time) (pieces []piece) {
	for at := s.since; at.Before(s.until); at = pieces[len(pieces)-1].whole.until {
		var p piece
		for _, period := range periods {
			fits := at.Truncate(period).Equal(at) && !at.Add(period).After(s.until)
			if period <= longest && v.has(period, at, now) && (fits || p.period == 0) {
				p.period = period
			}
		}
		p.whole = span{at.Truncate(p.period), at.Truncate(p.period).Add(p.period)}
		p.wanted = span{at, slices.MinFunc([]time.Time{p.whole.until, s.until}, time.Time.Compare)}
		pieces = append(pieces, p)
	}
	return pieces
}

// A gatherer adds up a report.
type gatherer struct {
	ReportQuery
	totalIn, rowsIn series
	total           tally
	rows            tallies
}

// gather fills in a report's range and flags, and adds up its calls. If open, the range has no end.
func (g *gatherer) gather(ctx context.Context, from source, report *Report, now time.Time, open bool) error {
	longest, asked := g.By.longestPeriod(), span{g.Since, g.Until}
	if open { // No call has ended later, so the periods of the present need not be split.
		asked.until = asked.until.Truncate(longest).Add(longest)
	}
	pieces := g.rowsIn.view.cut(asked, longest, now)
	var keys []sheetKey
	for _, p := range pieces {
		for _, s := range slices.Compact([]series{{view: callView}, g.totalIn, g.rowsIn}) {
			keys = append(keys, s.at(p.period, p.whole.since))
		}
	}
	first, last := pieces[0], pieces[len(pieces)-1]
	found, err := from.read(ctx, keys, span{first.whole.since, last.whole.until})
	if err != nil {
		return err
	}
	report.Partial = found.partial
	for _, p := range slices.Compact([]piece{first, last}) {
		if p.wanted == p.whole {
			continue
		}
		calls, complete, err := found.recordsOf(ctx, from, p)
		if err != nil {
			return err
		}
		if complete {
			found.replace(p, calls)
			continue
		}
		report.Widened = true
		if p == first {
			report.Since = p.whole.since
		}
		if p == last && !open {
			report.Until = p.whole.until
		}
	}
	return found.each(eachShare, g.tallyFor)
}

// recordsOf returns the records of a piece's period, and whether they are all that it counts.
func (r *reading) recordsOf(ctx context.Context, from source, p piece) (calls []*record.Call, complete bool, err error) {
	var counted tally
	for _, s := range r.sheets {
		if s.sheetKey == (series{view: callView}).at(p.period, p.whole.since) {
			if err := eachSheetRow(s.data, func(_, data []byte) error { return counted.addEncoded(data) }); err != nil {
				return nil, false, err
			}
		}
	}
	calls = slices.DeleteFunc(slices.Clone(r.fresh), func(c *record.Call) bool { return !p.whole.holds(c.EndedAt) })
	if n := counted.get(nCalls); n == 0 || n > maxEdge {
		return calls, n == 0, nil
	}
	want := len(calls) + int(counted.get(nCalls))
	stored, err := from.endedIn(ctx, p.whole, want+maxEdge) // More may have arrived since the reading.
	calls = distinct(append(calls, stored...), recordID)
	return calls, len(calls) >= want && len(stored) < want+maxEdge, err
}

// replace puts the wanted records of a piece in the place of its period.
func (r *reading) replace(p piece, calls []*record.Call) {
	r.sheets = slices.DeleteFunc(r.sheets, func(s sheet) bool { return p.whole.holds(s.start()) })
	r.fresh = slices.DeleteFunc(r.fresh, func(c *record.Call) bool { return p.whole.holds(c.EndedAt) })
	r.fresh = append(r.fresh, slices.DeleteFunc(calls, func(c *record.Call) bool { return !p.wanted.holds(c.EndedAt) })...)
}

func recordID(c *record.Call) string { return c.ID }

// distinct keeps the first record with each ID.
func distinct[T any](records []T, id func(T) string) []T {
	seen := make(map[string]bool, len(records))
	return slices.DeleteFunc(records, func(r T) bool {
		repeated := seen[id(r)]
		seen[id(r)] = true
		return repeated
	})
}

// each adds every row of the sheets, and every share of the records, to the tallies that into returns for it.
func (r *reading) each(eachShare shares, into func(s series, at time.Time, key string) [2]*tally) error {
	for _, c := range r.fresh {
		eachShare(c, func(s series, key string, share *tally) {
			for _, t := range into(s, c.EndedAt, key) {
				if t != nil {
					t.add(share)
				}
			}
		})
	}
	for _, s := range r.sheets {
		err := eachSheetRow(s.data, func(key, data []byte) (err error) {
			for _, t := range into(s.series, s.start(), string(key)) {
				if t != nil && err == nil {
					err = t.addEncoded(data)
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// tallyFor returns the total and the row that something counts towards, each of which may be nil.
func (g *gatherer) tallyFor(s series, at time.Time, key string) (into [2]*tally) {
	if s.view == trunkView && g.Trunk != "" && !equalNoCase(key, g.Trunk) {
		return into
	}
	if s == g.totalIn {
		into[0] = &g.total
	}
	if s == g.rowsIn {
		into[1] = g.rows.of(g.By.key(at, key))
	}
	return into
}
