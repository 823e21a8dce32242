package store

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// Grouping is what the rows of a report stand for.
type Grouping string

// The groupings of a report. Days and hours are UTC. A prefix is the first four
// digits of the dialled number, and an address is the host of a leg's audio.
const (
	ByTrunk   Grouping = "trunk"
	ByDay     Grouping = "day"
	ByHour    Grouping = "hour"
	ByMinute  Grouping = "minute"
	ByPrefix  Grouping = "prefix"
	ByAddress Grouping = "address"
)

// OtherKey is the key of the row that adds up the prefixes or addresses that have no row of their own.
const OtherKey = "other"

const (
	// hourlyRange bounds a report by hour to three months.
	hourlyRange = 93 * day
	// minutelyReach is how far back a report by minute reaches, which is within keptPeriods.
	minutelyReach = 16 * time.Hour
)

// ReportQuery asks for the totals of the calls that ended in a range of time.
type ReportQuery struct {
	// By is ByTrunk if it is empty.
	By Grouping
	// Trunk, unless empty, limits every figure to that trunk's own legs. The case of A to Z does not matter.
	Trunk string
	// A zero Until is now, and a zero Since is a day before Until.
	Since, Until time.Time
}

// Report is the answer to a ReportQuery. docs/totals.md defines each figure.
type Report struct {
	By    Grouping `json:"by"`
	Trunk string   `json:"trunk"`
	// Since and Until are the range that was counted.
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	// Widened says that this is more than was asked for: the range began or ended inside
	// a minute, hour or day whose records are gone, or are too many to read.
	Widened bool `json:"widened"`
	// Partial says that some records have yet to be counted, as after an upgrade.
	Partial bool `json:"partial"`
	// Total is of the trunk, or else of whole calls. Its key is empty.
	Total Row `json:"total"`
	// Rows has those with any call, in the order of their keys, and OtherKey last.
	Rows []Row `json:"rows"`
	// Worst has up to ten of Total's calls that scored under 4 or were blamed, the worst first.
	Worst []WorstCall `json:"worst"`
}

// Row adds up one group of calls. That of a trunk or an address is of its own legs
// only. So is every row if the query names a trunk; the others are of whole calls.
type Row struct {
	// Key is a name, a date, an hour or a minute in RFC 3339, some digits or an IP address.
	Key string `json:"key"`
	// Calls includes those that left the trunk for another, which FailedOver counts.
	// CallsIn came from it, and CallsOut were sent to it. One call can be both.
	Calls      int64 `json:"calls"`
	CallsIn    int64 `json:"calls_in"`
	CallsOut   int64 `json:"calls_out"`
	FailedOver int64 `json:"failed_over"`

	Answered      int64    `json:"answered"`
	AnswerPercent *float64 `json:"answer_percent"`
	DurationMS    int64    `json:"duration_ms"`
	// Completed calls were got through to a callee, whether or not that answered. NotCompleted
	// ones were failed by the network. The rest, and calls from a trunk, show neither.
	Completed         int64    `json:"completed"`
	NotCompleted      int64    `json:"not_completed"`
	CompletionPercent *float64 `json:"completion_percent"`

	// Quality takes the worse direction of each call.
	Quality
	// Inbound is the audio that the SBC received, and Outbound what it sent.
	Inbound  Quality `json:"inbound"`
	Outbound Quality `json:"outbound"`
	// These are means over calls, as Quality's are.
	RTTMS           *float64 `json:"rtt_ms"`
	PostDialDelayMS *float64 `json:"post_dial_delay_ms"`
	// Percentiles has those of "mos_lq", "loss_percent", "jitter_ms", "rtt_ms" and
	// "post_dial_delay_ms" that were measured. A prefix or an address has only the first.
	Percentiles map[string]Percentiles `json:"percentiles"`

	// Judged counts the calls that were measured against their trunk's thresholds.
	Judged                  int64    `json:"judged"`
	WithinThresholds        int64    `json:"within_thresholds"`
	WithinThresholdsPercent *float64 `json:"within_thresholds_percent"`

	// Bad counts the calls whose verdict blames this group, and Verdicts the same by cause.
	Bad      int64            `json:"bad"`
	Verdicts map[string]int64 `json:"verdicts"`
	// Ends counts calls by their end's reason, or as "failed_over". Statuses counts those that
	// were not answered by their final status, or as "none". A prefix or an address has no XR.
	Ends     map[string]int64 `json:"ends"`
	Statuses map[string]int64 `json:"statuses"`
	XR       XRUse            `json:"xr"`
}

// Quality has means over the calls that were measured. Scored counts those with a MOS.
type Quality struct {
	Scored      int64    `json:"scored"`
	MOSLQ       *float64 `json:"mos_lq"`
	LossPercent *float64 `json:"loss_percent"`
	JitterMS    *float64 `json:"jitter_ms"`
}

// Percentiles are by nearest rank. MOS is rounded down to a multiple of 0.05, and the
// others up by at most a tenth, or to 0.1.
type Percentiles struct {
	P5  float64 `json:"p5"`
	P50 float64 `json:"p50"`
	P95 float64 `json:"p95"`
}

// XRUse counts calls by rtcp-xr token, for each list of record.XR.
type XRUse struct {
	Requested map[string]int64 `json:"requested"`
	Received  map[string]int64 `json:"received"`
	Injected  map[string]int64 `json:"injected"`
	Stripped  map[string]int64 `json:"stripped"`
}

// WorstCall is what the totals keep of a bad call. Its record may be gone.
type WorstCall struct {
	ID string `json:"id"`
	// CallID is that of the trunk's own leg, or else the caller's.
	CallID  string    `json:"call_id"`
	EndedAt time.Time `json:"ended_at"`
	MOSLQ   float64   `json:"mos_lq"`
	// Cause is empty unless the verdict blames the group.
	Cause record.Cause `json:"cause"`
}

// Report adds up the calls that ended in a range of time.
func (r *Reader) Report(ctx context.Context, q ReportQuery) (*Report, error) {
	now, open := time.Now(), q.Until.IsZero()
	if err := q.prepare(now); err != nil {
		return nil, err
	}
	report, g := &Report{By: q.By, Trunk: q.Trunk, Since: q.Since, Until: q.Until, Rows: []Row{}}, &gatherer{ReportQuery: q, rows: tallies{}}
	g.totalIn, g.rowsIn = q.series()
	if err := g.gather(ctx, r.source, report, now, open); err != nil {
		return nil, err
	}
	if g.rowsIn.view.isLean() {
		g.rows.keepLargest(g.rowsIn.view.maxRows())
	}
	for _, key := range slices.Sorted(maps.Keys(g.rows)) {
		report.Rows = append(report.Rows, g.rows[key].row(key))
	}
	if i := slices.IndexFunc(report.Rows, func(r Row) bool { return r.Key == OtherKey }); i >= 0 {
		other := report.Rows[i]
		report.Rows = append(slices.Delete(report.Rows, i, i+1), other)
	}
	report.Total, report.Worst = g.total.row(""), append([]WorstCall{}, g.total.worst...)
	return report, nil
}

func (q *ReportQuery) prepare(now time.Time) (err error) {
	q.By = cmp.Or(q.By, ByTrunk)
	if !slices.Contains([]Grouping{ByTrunk, ByDay, ByHour, ByMinute, ByPrefix, ByAddress}, q.By) {
		return badQuery("by: write one of trunk, day, hour, minute, prefix or address")
	}
	if q.Since, q.Until, err = fillRange(q.Since, q.Until, now); err != nil {
		return err
	}
	if q.By == ByHour && q.Until.Sub(q.Since) > hourlyRange {
		return badQuery("a report by hour covers at most 93 days; shorten the range, or ask by day")
	}
	if q.By == ByMinute && max(now.Sub(q.Since), q.Until.Sub(q.Since)) > minutelyReach {
		return badQuery("a report by minute covers only the last 16 hours; ask by hour")
	}
	return nil
}

// fillRange gives a range its defaults, in the UTC milliseconds of records.
func fillRange(since, until, now time.Time) (_, _ time.Time, _ error) {
	if until.IsZero() {
		until = now.Add(time.Millisecond)
	}
	if since.IsZero() {
		since = until.Add(-day)
	}
	since, until = since.UTC().Truncate(time.Millisecond), until.UTC().Truncate(time.Millisecond)
	if length := until.Sub(since); length <= 0 || length > maxRange {
		return since, until, badQuery("since must be earlier than until, by at most ten years")
	}
	return since, until, nil
}

// series says where a report's total and its rows are kept.
func (q *ReportQuery) series() (total, rows series) {
	total = series{view: callView}
	if q.Trunk != "" {
		total = series{view: trunkView}
	}
	switch q.By {
	case ByTrunk:
		return total, series{view: trunkView}
	case ByPrefix:
		return total, series{prefixView, foldCase(q.Trunk)}
	case ByAddress:
		return total, series{addressView, foldCase(q.Trunk)}
	}
	return total, total
}

// longestPeriod is the longest that lies within one row.
func (g Grouping) longestPeriod() time.Duration {
	switch g {
	case ByHour:
		return time.Hour
	case ByMinute:
		return time.Minute
	}
	return day
}

// key names the row for a tally that is kept under a key, in a period that begins at start.
func (g Grouping) key(start time.Time, key string) string {
	switch g {
	case ByDay:
		return start.UTC().Format(time.DateOnly)
	case ByHour, ByMinute:
		return start.UTC().Truncate(g.longestPeriod()).Format(time.RFC3339)
	}
	return key
}
