package store

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// Totals are kept in sheets. A sheet has the tallies of one series for one period,
// and is the same bytes in the database and in Redis. Records are added in batches,
// a few seconds after they arrive, so that thousands share the writing of a sheet.

const day = 24 * time.Hour

// periods are the lengths of time that totals are kept by, shortest first.
var periods = []time.Duration{time.Minute, 10 * time.Minute, time.Hour, day}

const (
	// keepTotals is 13 months, and a few days in which to ask for the first of them.
	keepTotals = 400 * day
	// keptPeriods is how many are kept of a period that does not last for keepTotals.
	keptPeriods = 1000
)

// keeps returns for how long after its start a view keeps a period, which is 0 if it has no such period.
func (v view) keeps(period time.Duration) time.Duration {
	switch {
	case period == day, period == time.Hour && (v == callView || v == trunkView):
		return keepTotals
	case period < time.Hour && v.isLean():
		return 0
	}
	return keptPeriods * period
}

// has reports whether a view still has the period around a time, with a period to spare for clocks that differ.
func (v view) has(period time.Duration, at, now time.Time) bool {
	keep := v.keeps(period)
	return keep == keepTotals || keep > 0 && now.Sub(at.Truncate(period)) < keep-period
}

type sheetKey struct {
	series
	period  time.Duration
	startMS int64
}

func (s series) at(period time.Duration, t time.Time) sheetKey {
	return sheetKey{s, period, t.Truncate(period).UnixMilli()}
}

func (k sheetKey) start() time.Time { return time.UnixMilli(k.startMS).UTC() }

// sums is what a batch of records adds to the sheets.
type sums struct {
	now    time.Time
	sheets map[sheetKey]tallies // until finish, each share is only in its shortest period
}

func newSums() *sums { return &sums{time.Now(), map[sheetKey]tallies{}} }

// shares calls add for each group that a call belongs to, with its share.
type shares func(c *record.Call, add func(s series, key string, t *tally))

// shortest returns a series' sheet for the shortest period that it still keeps of a time.
func (s *sums) shortest(of series, at time.Time) tallies {
	age := max(s.now.Sub(at), 0)
	i := slices.IndexFunc(periods, func(period time.Duration) bool { return period == day || of.view.keeps(period) > age })
	return s.sheet(of.at(periods[i], at))
}

func (s *sums) sheet(k sheetKey) tallies {
	if s.sheets[k] == nil {
		s.sheets[k] = tallies{}
	}
	return s.sheets[k]
}

// finish adds each period to the next longer, and returns the sheets. It is called once.
func (s *sums) finish() map[sheetKey]tallies {
	for i, longer := range periods[1:] {
		for k, rows := range s.sheets { // The sheets that this adds are not of periods[i].
			if k.period != periods[i] {
				continue
			}
			into := s.sheet(k.at(longer, k.start()))
			for key, t := range rows {
				into.of(key).add(t)
			}
		}
	}
	return s.sheets
}

// sheetFormat starts a sheet. Each row follows as two texts: its key and its tally.
// A text is a length and its bytes, and every number is a varint.
const sheetFormat = 1

var errBadSheet = errors.New("a sheet of totals is damaged, or is from a newer xrsbc")

// merge returns a sheet, which may be empty, with rows added. It uses the rows up.
func (v view) merge(sheet []byte, rows tallies) ([]byte, error) {
	merged, untouched := append(make([]byte, 0, len(sheet)+128*len(rows)), sheetFormat), 0
	err := eachSheetRow(sheet, func(key, data []byte) error {
		if t := rows[string(key)]; t != nil {
			return t.addEncoded(data)
		}
		merged, untouched = appendText(appendText(merged, key), data), untouched+1
		return nil
	})
	if err == nil && untouched+len(rows) > v.maxRows() {
		err = eachSheetRow(merged, func(key, data []byte) error { return rows.of(string(key)).addEncoded(data) })
		rows.keepLargest(v.maxRows())
		merged = merged[:1]
	}
	var data []byte
	for key, t := range rows {
		data = t.appendTo(data[:0])
		merged = appendText(appendText(merged, key), data)
	}
	return merged, err
}

func eachSheetRow(sheet []byte, visit func(key, data []byte) error) error {
	if len(sheet) == 0 {
		return nil
	}
	d := decoder{rest: sheet[1:], failed: sheet[0] != sheetFormat}
	for !d.failed && len(d.rest) > 0 {
		if key, data := d.text(), d.text(); !d.failed {
			if err := visit(key, data); err != nil {
				return err
			}
		}
	}
	return d.err()
}

func (t *tally) appendTo(data []byte) []byte {
	data = binary.AppendVarint(data, int64(len(t.counts)))
	var last counter
	for _, c := range t.counts {
		data, last = binary.AppendVarint(binary.AppendVarint(data, int64(c.of-last)), c.n), c.of
	}
	data = binary.AppendVarint(data, int64(len(t.labels)))
	for _, l := range t.labels {
		data = append(binary.AppendVarint(data, int64(1+len(l.name))), byte(l.kind)) // one text, of the kind and the name
		data = binary.AppendVarint(append(data, l.name...), l.n)
	}
	data = binary.AppendVarint(data, int64(len(t.worst)))
	for _, c := range t.worst {
		data = appendText(appendText(appendText(data, c.ID), c.CallID), string(c.Cause))
		data = binary.AppendVarint(binary.AppendVarint(data, c.EndedAt.UnixMilli()), thousandths(c.MOSLQ))
	}
	return data
}

// addEncoded adds a tally that appendTo wrote.
func (t *tally) addEncoded(data []byte) error {
	d := decoder{rest: data}
	var of counter
	for range d.length() {
		of += counter(d.number() & math.MaxUint16)
		t.count(of, d.number())
	}
	for range d.length() {
		if text, n := d.text(), d.number(); len(text) > 0 {
			t.addLabel(label{labelKind(text[0]), string(text[1:]), n})
		}
	}
	for range d.length() {
		t.addWorst(WorstCall{
			ID: string(d.text()), CallID: string(d.text()), Cause: record.Cause(d.text()),
			EndedAt: time.UnixMilli(d.number()).UTC(), MOSLQ: float64(d.number()) / 1000,
		})
	}
	return d.err()
}

func appendText[T string | []byte](data []byte, text T) []byte {
	return append(binary.AppendVarint(data, int64(len(text))), text...)
}

// A decoder gives zeros once it has failed.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) number() int64 {
	value, size := binary.Varint(d.rest)
	if size <= 0 {
		d.rest, d.failed = nil, true
		return 0
	}
	d.rest = d.rest[size:]
	return value
}

// length counts things that each take at least a byte.
func (d *decoder) length() int64 {
	n := d.number()
	if n < 0 || n > int64(len(d.rest)) {
		d.rest, d.failed = nil, true
		return 0
	}
	return n
}

func (d *decoder) text() (text []byte) {
	n := d.length()
	text, d.rest = d.rest[:n], d.rest[n:]
	return text
}

func (d *decoder) err() error {
	if d.failed {
		return errBadSheet
	}
	return nil
}
