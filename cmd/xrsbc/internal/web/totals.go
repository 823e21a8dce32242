package web

import (
	"context"
	"net/http"
	"time"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/store"
)

// summary is a store.Summary as the API gives it.
type summary struct {
	Since    time.Time        `json:"since"`
	Until    time.Time        `json:"until"`
	Partial  bool             `json:"partial"`
	All      total            `json:"all"`
	Trunks   map[string]total `json:"trunks"`
	Spread   []band           `json:"spread"`
	PeriodMS int64            `json:"period_ms"`
	Trend    []total          `json:"trend"`
}

type total struct {
	Calls      int64    `json:"calls"`
	Answered   int64    `json:"answered"`
	Scored     int64    `json:"scored"`
	Bad        int64    `json:"bad"`
	Violating  int64    `json:"violating"`
	Violations int64    `json:"violations"`
	DurationMS int64    `json:"duration_ms"`
	MeanMOS    *float64 `json:"mean_mos"`
	MinMOS     *float64 `json:"min_mos"`
}

type band struct {
	From  float64 `json:"from"`
	To    float64 `json:"to"`
	Calls int64   `json:"calls"`
}

func (s *Server) totals(w http.ResponseWriter, r *http.Request) error {
	return s.ask(w, r, []string{"since", "until"}, func(ctx context.Context, reader *store.Reader, q store.Query) (any, error) {
		sum, err := reader.Summarise(ctx, q.Since, q.Until)
		if err != nil {
			return nil, err
		}
		return newSummary(sum), nil
	})
}

func newSummary(sum *store.Summary) summary {
	out := summary{
		Since: sum.Since, Until: sum.Until, Partial: sum.Partial, PeriodMS: sum.Period.Milliseconds(),
		All: newTotal(sum.Total), Trunks: map[string]total{},
	}
	for name, t := range sum.Trunks {
		out.Trunks[name] = newTotal(t)
	}
	for _, t := range sum.Trend {
		out.Trend = append(out.Trend, newTotal(t))
	}
	// The bands divide the scale from 1 to 5 evenly.
	edge := func(i int) float64 { return inrecord.Round(1+4*float64(i)/float64(len(sum.Spread)), 2) }
	for i, calls := range sum.Spread {
		out.Spread = append(out.Spread, band{edge(i), edge(i + 1), calls})
	}
	return out
}

func newTotal(t store.Totals) total {
	mean := t.MeanMOS()
	if mean != nil {
		mean = new(inrecord.Round(*mean, 2))
	}
	return total{
		Calls: t.Calls, Answered: t.Answered, Scored: t.Scored, Bad: t.Bad, Violating: t.Violating, Violations: t.Violations,
		DurationMS: t.DurationMS, MeanMOS: mean, MinMOS: t.MinMOS(),
	}
}
