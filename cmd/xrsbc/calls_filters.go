package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/store"
)

const timeHelp = `A TIME is an age (90m, 2h, 7d), a date or time in UTC (2026-03-01,
'2026-03-01 14:30'), or RFC 3339 (2026-03-01T14:30:00+01:00).`

// addFilters adds a flag for each filter named, or for all if none is. A flag takes the same text as the API.
func addFilters(cmd *cobra.Command, q *store.Query, names ...string) {
	for _, f := range store.Filters() {
		if names != nil && !slices.Contains(names, f.Name) {
			continue
		}
		add := cmd.Flags().Func
		if _, isSwitch := f.Field(q).(*bool); isSwitch {
			add = cmd.Flags().BoolFunc
		}
		add(strings.ReplaceAll(f.Name, "_", "-"), f.Help, func(text string) error {
			if strings.TrimSpace(text) == "" {
				// An unset variable in a script must not select every record.
				return errors.New("the value is empty")
			}
			return q.Set(f.Name, text)
		})
	}
}
