package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/store"
)

// Text writes the statement for a terminal.
func (s *Statement) Text(w io.Writer) error {
	var b strings.Builder
	for _, line := range append([]string{s.title(), s.period()}, Caveats(s.Report)...) {
		fmt.Fprintln(&b, Text(line))
	}
	for _, part := range s.sections() {
		var g grid
		if part.Heading != nil {
			g.add(part.Heading...)
		}
		for _, row := range part.Rows {
			g.add(row...)
		}
		g.alignRight(part.Words)
		fmt.Fprintf(&b, "\n%s\n%s", part.Title, g.text("  ", map[int]int{}))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// alignRight lines up the figures in all but the first columns. The rows must be of one length.
func (g *grid) alignRight(first int) {
	for i := first; i < len((*g)[0]); i++ {
		width := 0
		for _, row := range *g {
			width = max(width, len(row[i]))
		}
		for _, row := range *g {
			row[i] = fmt.Sprintf("%*s", width, row[i])
		}
	}
}

// RowsCSV writes a report's rows in the form of [CSV].
func RowsCSV(w io.Writer, r *store.Report) error {
	err := writeRow(w, byteOrderMark, rowCells(r, &store.Row{}), columnOf)
	for i := 0; i < len(r.Rows) && err == nil; i++ {
		err = writeRow(w, "", rowCells(r, &r.Rows[i]), valueOf)
	}
	return err
}

func rowCells(r *store.Report, row *store.Row) []cell {
	key := row.Key // A day is left for the spreadsheet to read as a date.
	if r.By != store.ByDay {
		key = quoted(key)
	}
	whole := func(column string, n int64) cell { return cell{column, fmt.Sprint(n)} }
	all := []cell{
		{"key", key}, {"trunk", quoted(r.Trunk)}, {"since", instant(&r.Since)}, {"until", instant(&r.Until)},
		whole("calls", row.Calls), whole("calls_in", row.CallsIn), whole("calls_out", row.CallsOut), whole("failed_over", row.FailedOver),
		whole("answered", row.Answered), {"answer_percent", orEmpty(row.AnswerPercent)}, whole("duration_ms", row.DurationMS),
		whole("completed", row.Completed), whole("not_completed", row.NotCompleted), {"completion_percent", orEmpty(row.CompletionPercent)},
		whole("judged", row.Judged), whole("within_thresholds", row.WithinThresholds), {"within_thresholds_percent", orEmpty(row.WithinThresholdsPercent)},
		whole("bad", row.Bad), whole("scored", row.Scored),
	}
	for _, m := range measures {
		var p5, p50, p95 *float64
		if p, ok := row.Percentiles[m.key]; ok {
			p5, p50, p95 = &p.P5, &p.P50, &p.P95
		}
		all = append(all, cell{m.key, orEmpty(m.mean(row))},
			cell{m.key + "_p5", orEmpty(p5)}, cell{m.key + "_p50", orEmpty(p50)}, cell{m.key + "_p95", orEmpty(p95)})
	}
	way := func(name string, q store.Quality) []cell {
		return []cell{{name + "_mos_lq", orEmpty(q.MOSLQ)}, {name + "_loss_percent", orEmpty(q.LossPercent)}, {name + "_jitter_ms", orEmpty(q.JitterMS)}}
	}
	return slices.Concat(all, way("inbound", row.Inbound), way("outbound", row.Outbound), []cell{{"partial", fmt.Sprint(r.Partial)}})
}
