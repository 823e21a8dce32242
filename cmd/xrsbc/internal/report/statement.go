package report

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
	"github.com/xrsbc/xrsbc/store"
)

// hourlyRange is the longest range whose trend is by hour.
const hourlyRange = 3 * day

const day = 24 * time.Hour

// A Statement is a report for people to read. If it is of one trunk, it holds
// nothing but that trunk's own legs, so that it can be sent to the carrier.
type Statement struct {
	*store.Report
	// Trend is the same range by hour or by day.
	Trend *store.Report
	// AllNodes says that the calls are those of every node, and not of one.
	AllNodes bool
	// Thresholds are the trunk's at present. They are zero if it has none, or they are unknown.
	Thresholds threshold.Limits
}

// NewStatement reads the report and its trend. thresholds are by trunk, and may be nil.
func NewStatement(ctx context.Context, reader *store.Reader, q store.ReportQuery, thresholds map[string]threshold.Limits) (*Statement, error) {
	r, err := reader.Report(ctx, q)
	if err != nil {
		return nil, err
	}
	s := &Statement{Report: r, Trend: r}
	for name, limits := range thresholds {
		if strings.EqualFold(name, q.Trunk) {
			s.Thresholds = limits
		}
	}
	if r.By == store.ByDay || r.By == store.ByHour {
		return s, nil
	}
	q.By, q.Since, q.Until = store.ByDay, r.Since, r.Until
	if r.Until.Sub(r.Since) <= hourlyRange {
		q.By = store.ByHour
	}
	s.Trend, err = reader.Report(ctx, q)
	return s, err
}

// FileName suggests a name for a report, without its extension.
func FileName(r *store.Report) string {
	trunk := strings.Map(func(c rune) rune {
		if strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789_", c) {
			return c
		}
		return '-'
	}, strings.ToLower(cmp.Or(r.Trunk, "all")))
	return fmt.Sprintf("report-%s-%s-by-%s", trunk, r.Since.Format(time.DateOnly), r.By)
}

// A section is one titled table. The text and the page are both made from them.
type section struct {
	Title, Note string
	// Heading is nil for a list of names and values.
	Heading []string
	Rows    [][]string
	// Words is how many of the first columns hold words, and not figures.
	Words int
}

func (s *Statement) title() string {
	if s.Trunk == "" {
		return "Call quality: all trunks"
	}
	return "Call quality: trunk " + s.Trunk
}

func (s *Statement) period() string {
	const minute = "2006-01-02 15:04"
	span := s.Since.Format(minute) + " to " + s.Until.Format(minute)
	if s.Since.Day() == 1 && s.Since.Equal(s.Since.Truncate(day)) && s.Until.Equal(s.Since.AddDate(0, 1, 0)) {
		span = s.Since.Format("January 2006") + ", " + span
	}
	seen := "one SBC node"
	if s.AllNodes {
		seen = "all SBC nodes"
	}
	return fmt.Sprintf("Calls that ended in the period %s UTC, as measured by %s.", span, seen)
}

// Caveats says how a report differs from what was asked for.
func Caveats(r *store.Report) (all []string) {
	if r.Total.Calls == 0 {
		all = append(all, "No call was found for this period.")
	}
	if r.Partial {
		all = append(all, "Some calls of this period have yet to be counted, so the figures are incomplete.")
	}
	if r.Widened {
		all = append(all, "The period was widened to whole minutes, hours or days, as that is how its totals are kept.")
	}
	return all
}

// sections leaves out any that would be empty.
func (s *Statement) sections() []section {
	if s.Total.Calls == 0 && len(s.Rows) == 0 {
		return nil
	}
	groups := s.Report
	if s.By == store.ByTrunk && s.Trunk != "" {
		groups = s.Trend // Its one row would only repeat the summary.
	}
	all := []section{s.summary(), s.spread(), s.directions(), rowsOf(groups), s.faults(), s.refusals(), s.worst()}
	return slices.DeleteFunc(all, func(s section) bool { return len(s.Rows) == 0 })
}

func (s *Statement) summary() section {
	t := s.Total
	calls := count(t.Calls)
	if s.Trunk != "" {
		calls += fmt.Sprintf(" (%s from the trunk, %s to it)", count(t.CallsIn), count(t.CallsOut))
	}
	rows := [][]string{
		{"Calls", calls},
		{"Answered", partOf(t.Answered, t.Calls)},
		{"Completed by the network", partOf(t.Completed, t.Completed+t.NotCompleted)},
		{"Minutes of talk", count((t.DurationMS + 30_000) / 60_000)},
		{"With a fault in the audio", partOf(t.Bad, t.Calls)},
		{"Within thresholds", partOf(t.WithinThresholds, t.Judged)},
	}
	if t.Judged == 0 {
		rows[len(rows)-1][1] = "no call was measured against any"
	}
	if limits := limitsText(s.Thresholds); limits != "" {
		rows = append(rows, []string{"Thresholds at present", limits})
	}
	return section{Title: "Summary", Rows: rows, Words: 2}
}

func limitsText(l threshold.Limits) string {
	var all []string
	add := func(set bool, format string, value any) {
		if set {
			all = append(all, fmt.Sprintf(format, value))
		}
	}
	add(l.MOS > 0, "MOS at least %v", l.MOS)
	add(l.LossPercent > 0, "loss at most %v%%", l.LossPercent)
	add(l.RTT > 0, "round trip at most %v", l.RTT)
	add(l.Silence > 0, "audio missing for at most %v", l.Silence)
	return strings.Join(all, ", ")
}

// A measure is a figure that has a mean and percentiles.
type measure struct {
	key, title string
	places     int
	mean       func(*store.Row) *float64
}

var measures = []measure{
	{"mos_lq", "MOS-LQ", 2, func(r *store.Row) *float64 { return r.MOSLQ }},
	{"loss_percent", "Packet loss, %", 2, func(r *store.Row) *float64 { return r.LossPercent }},
	{"jitter_ms", "Jitter, ms", 1, func(r *store.Row) *float64 { return r.JitterMS }},
	{"rtt_ms", "Round trip, ms", 0, func(r *store.Row) *float64 { return r.RTTMS }},
	{"post_dial_delay_ms", "Post-dial delay, ms", 0, func(r *store.Row) *float64 { return r.PostDialDelayMS }},
}

func (s *Statement) spread() section {
	out := section{
		Title: "Percentiles", Heading: []string{"Measure", "Mean", "5th", "Median", "95th"}, Words: 1,
		Note: "For MOS the worst calls are at the 5th percentile; for the others, at the 95th.",
	}
	for _, m := range measures {
		if p, ok := s.Total.Percentiles[m.key]; ok {
			out.Rows = append(out.Rows, []string{
				m.title, figure(m.mean(&s.Total), m.places), figure(&p.P5, m.places), figure(&p.P50, m.places), figure(&p.P95, m.places),
			})
		}
	}
	return out
}

func (s *Statement) directions() section {
	out := section{Title: "Each direction", Heading: []string{"Audio", "Calls scored", "MOS-LQ", "Loss %", "Jitter ms"}, Words: 1}
	if s.Total.Scored == 0 {
		return out
	}
	add := func(title string, q store.Quality) {
		out.Rows = append(out.Rows, []string{title, count(q.Scored), figure(q.MOSLQ, 2), figure(q.LossPercent, 2), figure(q.JitterMS, 1)})
	}
	add("To the SBC, as it measured", s.Total.Inbound)
	add("From the SBC, as the peer reported", s.Total.Outbound)
	return out
}

func rowsOf(r *store.Report) section {
	by := string(r.By)
	out := section{Title: "By " + by, Words: 1, Heading: []string{
		strings.ToUpper(by[:1]) + by[1:], "Calls", "Answered %", "Completed %", "MOS-LQ", "MOS 5th", "Loss %", "Jitter ms", "RTT ms", "PDD ms", "Within %", "Faults",
	}}
	rows := slices.Clone(r.Rows)
	inTime := r.By == store.ByDay || r.By == store.ByHour || r.By == store.ByMinute
	if !inTime {
		out.Note = "The lowest MOS comes first."
		// Those with no score follow the top of the scale, and then the leftovers.
		rank := func(row store.Row) float64 {
			if row.Key == store.OtherKey && r.By != store.ByTrunk {
				return 7
			}
			return *cmp.Or(row.MOSLQ, new(6.0))
		}
		slices.SortStableFunc(rows, func(a, b store.Row) int { return cmp.Compare(rank(a), rank(b)) })
	}
	for _, row := range rows {
		low := absent
		if p, ok := row.Percentiles["mos_lq"]; ok {
			low = figure(&p.P5, 2)
		}
		if start, err := time.Parse(time.RFC3339, row.Key); err == nil && inTime {
			row.Key = start.Format("2006-01-02 15:04")
		}
		out.Rows = append(out.Rows, []string{
			row.Key, count(row.Calls), percentOf(row.Answered, row.Calls), percentOf(row.Completed, row.Completed+row.NotCompleted),
			figure(row.MOSLQ, 2), low, figure(row.LossPercent, 2), figure(row.JitterMS, 1), figure(row.RTTMS, 0),
			figure(row.PostDialDelayMS, 0), percentOf(row.WithinThresholds, row.Judged), count(row.Bad),
		})
	}
	return out
}

func (s *Statement) faults() section {
	return section{Title: "Faults in the audio", Heading: []string{"Cause", "Calls", "% of calls"}, Rows: s.commonest(s.Total.Verdicts), Words: 1}
}

func (s *Statement) refusals() section {
	return section{Title: "Calls not answered", Heading: []string{"Final SIP status", "Calls", "% of calls"}, Rows: s.commonest(s.Total.Statuses), Words: 1}
}

func (s *Statement) commonest(counts map[string]int64) (rows [][]string) {
	for _, name := range slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), strings.Compare(a, b))
	}) {
		rows = append(rows, []string{words(name), count(counts[name]), percentOf(counts[name], s.Total.Calls)})
	}
	return rows
}

func (s *Statement) worst() section {
	out := section{Title: "Worst calls", Heading: []string{"Ended (UTC)", "Call-ID", "Record", "Fault", "MOS-LQ"}, Words: 4}
	if s.Trunk != "" {
		out.Note = "The Call-ID is the one that was used on this trunk."
	}
	for _, c := range s.Worst {
		out.Rows = append(out.Rows, []string{
			c.EndedAt.UTC().Format(time.DateTime), cmp.Or(c.CallID, absent), c.ID, cmp.Or(words(string(c.Cause)), absent), figure(&c.MOSLQ, 2),
		})
	}
	return out
}

func words(name string) string { return strings.ReplaceAll(name, "_", " ") }

func figure(value *float64, places int) string {
	if value == nil {
		return absent
	}
	return strconv.FormatFloat(*value, 'f', places, 64)
}

// count separates thousands.
func count(n int64) string {
	if n < 1000 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprintf("%s,%03d", count(n/1000), n%1000)
}

// percentOf is a percentage that is never rounded to all or to none.
func percentOf(part, whole int64) string {
	switch percent := 100 * float64(part) / float64(whole); {
	case whole == 0:
		return absent
	case part > 0 && percent < 0.1:
		return "<0.1"
	case part < whole && percent > 99.9:
		return ">99.9"
	default:
		return figure(&percent, 1)
	}
}

func partOf(part, whole int64) string {
	if whole == 0 {
		return unknown
	}
	return fmt.Sprintf("%s%% (%s of %s)", percentOf(part, whole), count(part), count(whole))
}
