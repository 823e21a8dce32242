package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/store"
)

//go:embed statement.html
var statementSource string

var statementPage = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("statement").Funcs(template.FuncMap{"text": Text}).Parse(statementSource))
})

// HTML writes the statement as one page, which has no script and asks for nothing else.
func (s *Statement) HTML(w io.Writer) error {
	t := s.Total
	percent := func(part, whole int64) string {
		if whole == 0 {
			return absent
		}
		return percentOf(part, whole) + "%"
	}
	return statementPage().Execute(w, map[string]any{
		"Title": s.title(), "Period": s.period(), "Caveats": Caveats(s.Report), "OneTrunk": s.Trunk != "",
		"Made": time.Now().UTC().Format("2006-01-02 15:04"), "Sections": s.sections(), "Chart": s.chart(),
		"Headlines": [][2]string{
			{count(t.Calls), "calls"},
			{figure(t.MOSLQ, 2), "mean MOS-LQ"},
			{percent(t.WithinThresholds, t.Judged), "within thresholds"},
			{percent(t.Completed, t.Completed+t.NotCompleted), "completed"},
		},
	})
}

// The chart's plot, in the units of its viewBox in statement.html.
const (
	plotLeft, plotWidth = 24.0, 656.0
	plotTop, plotHeight = 8.0, 140.0
	// maxDots is how many periods have room for a dot each.
	maxDots = 100
)

// A chart shows MOS over time.
type chart struct {
	By store.Grouping
	// Mean and Low are SVG paths, which break where a period has no score. So is Dots.
	Mean, Low, Dots string
	Scale, Times    []mark
	Threshold       *mark
}

type mark struct {
	At    string
	Label string
}

// chart returns nil if no call was scored.
func (s *Statement) chart() *chart {
	if s.Total.Scored == 0 {
		return nil
	}
	step, layout, label := day, time.DateOnly, "2 Jan"
	if s.Trend.By == store.ByHour {
		step, layout, label = time.Hour, time.RFC3339, "2 Jan 15:04"
	}
	first := s.Trend.Since.Truncate(step)
	periods := int((s.Trend.Until.Sub(first) + step - 1) / step)
	x := func(period int) string {
		return fmt.Sprintf("%.1f", plotLeft+plotWidth*(float64(period)+0.5)/float64(periods))
	}
	y := func(mos float64) string { return fmt.Sprintf("%.1f", plotTop+plotHeight*(5-mos)/4) }

	c := &chart{By: s.Trend.By}
	for mos := 1; mos <= 5; mos++ {
		c.Scale = append(c.Scale, mark{y(float64(mos)), fmt.Sprint(mos)})
	}
	for period := 0; period < periods; period += (periods + 7) / 8 {
		c.Times = append(c.Times, mark{x(period), first.Add(time.Duration(period) * step).Format(label)})
	}
	if mos := s.Thresholds.MOS; mos > 0 {
		c.Threshold = &mark{y(mos), fmt.Sprint(mos)}
	}
	var mean, low, dots strings.Builder
	next := -1
	for _, row := range s.Trend.Rows {
		start, err := time.Parse(layout, row.Key)
		if err != nil || row.MOSLQ == nil {
			continue
		}
		period, pen := int(start.Sub(first)/step), "M"
		if period == next {
			pen = "L"
		}
		next = period + 1
		// h0 leaves a dot where a period stands alone.
		fmt.Fprintf(&mean, "%s%s %sh0", pen, x(period), y(*row.MOSLQ))
		fmt.Fprintf(&low, "%s%s %sh0", pen, x(period), y(max(row.Percentiles["mos_lq"].P5, 1)))
		if periods <= maxDots {
			fmt.Fprintf(&dots, "M%s %sh0", x(period), y(*row.MOSLQ))
		}
	}
	c.Mean, c.Low, c.Dots = mean.String(), low.String(), dots.String()
	return c
}
