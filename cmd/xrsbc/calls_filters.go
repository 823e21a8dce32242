package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/store"
)

const timeHelp = `A TIME is an age (90m, 2h, 7d), a date or time in UTC (2026-03-01,
'2026-03-01 14:30'), or RFC 3339 (2026-03-01T14:30:00+01:00).`

// filterFlag sets one field of a query, from the same text as the API takes.
type filterFlag struct {
	query      *store.Query
	name, text string
}

func (f *filterFlag) String() string { return f.text }

func (f *filterFlag) Type() string {
	if f.name == "violations" {
		return "bool"
	}
	return "string"
}

func (f *filterFlag) Set(text string) error {
	if f.text = text; strings.TrimSpace(text) == "" {
		// An unset variable in a script must not select every record.
		return errors.New("the value is empty")
	}
	return f.query.Set(f.name, text)
}

func addFilter(cmd *cobra.Command, q *store.Query, flag, usage string) {
	cmd.Flags().Var(&filterFlag{query: q, name: strings.ReplaceAll(flag, "-", "_")}, flag, usage)
}

func addTimeFilters(cmd *cobra.Command, q *store.Query) {
	addFilter(cmd, q, "since", "only calls that ended at or after `TIME`")
	addFilter(cmd, q, "until", "only calls that ended before `TIME`")
}

func addFilters(cmd *cobra.Command, q *store.Query) {
	addTimeFilters(cmd, q)
	addFilter(cmd, q, "number", "only calls in which either party's number starts with `PREFIX`")
	addFilter(cmd, q, "call-id", "only calls with this `CALL-ID` on either leg")
	addFilter(cmd, q, "trunk", "only calls from or to the trunk `NAME`")
	addFilter(cmd, q, "min-mos", "only calls with a MOS-LQ of at least `SCORE`")
	addFilter(cmd, q, "max-mos", "only calls with a MOS-LQ of at most `SCORE`")
	addFilter(cmd, q, "verdict", "only calls with this `VERDICT`: good, bad, or a cause such as loss, no_media or sbc_drop")
	addFilter(cmd, q, "reason", "only calls that ended for this `REASON`, such as media_timeout")
	addFilter(cmd, q, "violations", "only calls in which a peer broke its trunk's policy")
	cmd.Flags().Lookup("violations").NoOptDefVal = "true"
}
