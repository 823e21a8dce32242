package store

import (
	"context"
	"slices"
	"time"
)

// eachTally visits the share of each record in the report's range.
func (r *Reader) eachTally(ctx context.Context, report *Report, _ time.Time, visit func(s series, start time.Time, key string, t *tally), of ...series) error {
	for c, err := range r.All(ctx, Query{Since: report.Since, Until: report.Until, Limit: maxLimit}) {
		if err != nil {
			return err
		}
		eachShare(c, func(s series, key string, t *tally) {
			if slices.Contains(of, s) {
				visit(s, c.EndedAt, key, t)
			}
		})
	}
	return nil
}
