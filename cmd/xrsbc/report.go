package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/web"
	"github.com/xrsbc/xrsbc/store"
)

// reportOptions are the flags of report. It finds its records as calls does.
type reportOptions struct {
	callsOptions
	by     string
	source web.Source
	html   bool
}

func newReportCommand() *cobra.Command {
	var o reportOptions
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Add up the calls of any period, by trunk, day, hour, prefix or address",
		Long: `Report adds up the calls that ended in a period, by default the last 24 hours. It
reads the data folder, whether or not the SBC is running, or else Redis.

With --trunk, every figure is of that trunk's own leg and no other trunk is
named, so the report can be sent to the carrier.

` + timeHelp,
		Example: `  xrsbc report --since 7d
  xrsbc report --trunk core --by hour
  xrsbc report --by prefix --since 2026-03-01 --until 2026-03-08 --csv > prefixes.csv
  xrsbc report --config /etc/xrsbc/xrsbc.yaml --all-nodes --trunk core --month last --html > core.html`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("source") && o.source == web.Local && (o.allNodes || o.flags.Redis != "") {
				return usagef("--source local reads one node's data folder; leave out --all-nodes and --redis")
			}
			if o.source == web.Redis && o.flags.DataDir != "" {
				return usagef("--source redis reads no data folder; leave out --data-dir")
			}
			o.allNodes = o.allNodes || o.source == web.Redis || o.flags.Redis != ""
			return o.read(cmd, o.print)
		},
	}
	f := cmd.Flags()
	f.StringVar(&o.by, "by", "trunk", "give a row to each `GROUP`: trunk, day, hour, minute, prefix or address")
	addFilters(cmd, &o.query, "trunk", "since", "until")
	f.Lookup("trunk").Usage = "only the trunk `NAME`, judged by its own leg"
	f.Func("month", "a calendar `MONTH` in UTC: last, this, or one such as 2026-03", func(text string) (err error) {
		o.query.Since, err = monthStart(text, time.Now())
		o.query.Until = o.query.Since.AddDate(0, 1, 0)
		return err
	})
	f.StringVarP(&o.path, "config", "c", "", "take the data folder or the settings for Redis, and the trunk's thresholds, from `FILE`")
	f.StringVar(&o.flags.DataDir, "data-dir", "", "read the totals in `FOLDER` (default ~/.local/state/xrsbc)")
	f.StringVar(&o.flags.Redis, "redis", "", "read every node's totals, in the Redis at `URL`")
	f.BoolVar(&o.allNodes, "all-nodes", false, "read every node's totals, in the Redis that --config names")
	f.Func("source", "read from `SOURCE`: local (the default), or redis, which is the same as --all-nodes", func(text string) error {
		return o.source.UnmarshalText([]byte(text))
	})
	f.BoolVar(&o.csv, "csv", false, "print the rows for a spreadsheet")
	f.BoolVar(&o.json, "json", false, "print what GET /api/v1/report gives")
	f.BoolVar(&o.html, "html", false, "print a page that needs no other file, to print or to send")
	cmd.MarkFlagsMutuallyExclusive("csv", "json", "html")
	cmd.MarkFlagsMutuallyExclusive("data-dir", "redis")
	cmd.MarkFlagsMutuallyExclusive("data-dir", "all-nodes")
	cmd.MarkFlagsMutuallyExclusive("month", "since")
	cmd.MarkFlagsMutuallyExclusive("month", "until")
	return cmd
}

func monthStart(text string, now time.Time) (time.Time, error) {
	year, month, _ := now.UTC().Date()
	switch strings.ToLower(text) {
	case "this":
		return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC), nil
	case "last":
		return time.Date(year, month-1, 1, 0, 0, 0, 0, time.UTC), nil
	}
	start, err := time.Parse("2006-01", text)
	if err != nil {
		return start, errors.New("write last, this, or a year and a month such as 2026-03")
	}
	return start, nil
}

func (o *reportOptions) print(cmd *cobra.Command, reader *store.Reader) error {
	out := cmd.OutOrStdout()
	q := store.ReportQuery{By: store.Grouping(strings.ToLower(o.by)), Trunk: o.query.Trunk, Since: o.query.Since, Until: o.query.Until}
	if o.csv || o.json {
		r, err := reader.Report(cmd.Context(), q)
		if err != nil {
			return err
		}
		warnOf(cmd, r)
		if o.csv {
			return report.RowsCSV(out, r)
		}
		return report.JSON(out, r)
	}
	statement, err := report.NewStatement(cmd.Context(), reader, q, config.LoadThresholds(o.path))
	if err != nil {
		return err
	}
	if statement.AllNodes = o.allNodes; !o.html {
		return statement.Text(out)
	}
	warnOf(cmd, statement.Report)
	return statement.HTML(out)
}

// warnOf is for a report that goes to a file, and may be sent on unread.
func warnOf(cmd *cobra.Command, r *store.Report) {
	for _, caveat := range report.Caveats(r) {
		fmt.Fprintln(cmd.ErrOrStderr(), caveat)
	}
}
