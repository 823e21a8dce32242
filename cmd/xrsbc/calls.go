package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// tableLimit is a screenful. JSON and CSV have no limit unless given one,
	// because a program would not notice that records were left out.
	tableLimit = 50
	// followLimit is how many earlier records --follow starts with, as tail does.
	followLimit = 10
	// pageLength is how many records are fetched at a time.
	pageLength = 200
)

// callsOptions are the flags of calls and calls show.
type callsOptions struct {
	path     string
	flags    config.Flags
	allNodes bool

	query             store.Query
	json, csv, follow bool
	limit             uint
}

func newCallsCommand() *cobra.Command {
	var o callsOptions
	cmd := &cobra.Command{
		Use:   "calls",
		Short: "List the records of ended calls",
		Long: `Calls lists the records that pass every filter given, the latest first. It reads
the data folder, whether or not the SBC is running, or else Redis.

` + timeHelp,
		Example: `  xrsbc calls --since 2h --max-mos 3.6
  xrsbc calls --number +4420 --trunk core --csv > calls.csv
  xrsbc calls --config /etc/xrsbc/xrsbc.yaml --all-nodes --verdict bad --follow
  xrsbc calls --redis redis://127.0.0.1:6379/0 --json | jq .mos_lq`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if o.follow {
				return o.read(cmd, o.tail)
			}
			return o.read(cmd, o.list)
		},
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "show ID",
		Short: "Show one call in full",
		Long: `Show prints the record that has this ID, or each record that has it as its
Call-ID: the outcome, the XR on each leg, and the quality of each stream.`,
		Example: `  xrsbc calls show 01JFB3V8Q2M4X7T9K5R6W0YHZC
  xrsbc calls show 1-4242@203.0.113.5 --json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if o.query.CallID = strings.TrimSpace(args[0]); o.query.CallID == "" {
				return usagef("the ID is empty; give a record's ID or a Call-ID")
			}
			return o.read(cmd, o.show)
		},
	})
	f := cmd.PersistentFlags()
	f.StringVarP(&o.path, "config", "c", "", "take the data folder, or the settings for Redis, from `FILE`")
	f.StringVar(&o.flags.DataDir, "data-dir", "", "read the records in `FOLDER` (default ~/.local/state/xrsbc)")
	f.StringVar(&o.flags.Redis, "redis", "", "read every node's records, in the Redis at `URL`")
	f.BoolVar(&o.allNodes, "all-nodes", false, "read every node's records, in the Redis that --config names")
	f.BoolVar(&o.json, "json", false, "print each record as one line of JSON")
	f.UintVarP(&o.limit, "limit", "n", 0, "print at most `N` records, or all with 0 (default 50; all with --json or --csv)")
	cmd.Flags().BoolVar(&o.csv, "csv", false, "print a row for each record, for a spreadsheet")
	cmd.Flags().BoolVarP(&o.follow, "follow", "f", false, "print the latest 10 records (or --limit, up to 1000), then each new one")
	addFilters(cmd, &o.query)
	cmd.MarkFlagsMutuallyExclusive("data-dir", "redis")
	cmd.MarkFlagsMutuallyExclusive("data-dir", "all-nodes")
	cmd.MarkFlagsMutuallyExclusive("json", "csv")
	return cmd
}

func (o *callsOptions) list(cmd *cobra.Command, reader *store.Reader) error {
	var rows []*record.Call
	write, err := o.printer(cmd, func(c *record.Call) error {
		c.Legs, c.Streams = nil, nil // They are most of a record's size, and no part of a row.
		rows = append(rows, c)
		return nil
	})
	if err != nil {
		return err
	}
	n, more, err := o.each(cmd, reader, write)
	if len(rows) > 0 {
		err = errors.Join(err, report.Table(cmd.OutOrStdout(), rows))
	}
	switch {
	case more:
		fmt.Fprintf(cmd.ErrOrStderr(), "These are the latest %d; raise --limit for more.\n", n)
	case n > 0 || err != nil:
	case o.query == store.Query{}:
		fmt.Fprintln(cmd.ErrOrStderr(), "No records yet. A call gets its record when it ends.")
	default:
		fmt.Fprintln(cmd.ErrOrStderr(), "No record passes those filters.")
	}
	return err
}

func (o *callsOptions) show(cmd *cobra.Command, reader *store.Reader) error {
	gap := ""
	write, err := o.printer(cmd, func(c *record.Call) error {
		fmt.Fprint(cmd.OutOrStdout(), gap)
		gap = "\n"
		return report.Call(cmd.OutOrStdout(), c)
	})
	if err != nil {
		return err
	}
	if c, err := reader.Get(cmd.Context(), o.query.CallID); err == nil {
		return write(c)
	} else if !errors.Is(err, store.ErrNotFound) {
		return err
	}
	n, more, err := o.each(cmd, reader, write)
	if more {
		fmt.Fprintln(cmd.ErrOrStderr(), "More records have this Call-ID; raise --limit to see them.")
	} else if n == 0 && err == nil {
		return fmt.Errorf("no record has the ID or Call-ID %q; 'xrsbc calls' lists them", o.query.CallID)
	}
	return err
}

// tail goes on through a fault, such as a failover, and mentions each once.
func (o *callsOptions) tail(cmd *cobra.Command, reader *store.Reader) error {
	q := o.query
	if q.Limit = followLimit; cmd.Flags().Changed("limit") {
		q.Limit = cmp.Or(int(min(o.limit, math.MaxInt32)), math.MaxInt32)
	}
	records, err := reader.Follow(cmd.Context(), q)
	if err != nil {
		return err
	}
	write, err := o.printer(cmd, report.NewRunningTable(cmd.OutOrStdout()).Write)
	if err != nil {
		return err
	}
	failing := false
	for c, err := range records {
		if err != nil && !failing {
			fmt.Fprintf(cmd.ErrOrStderr(), "xrsbc: %v; trying again\n", err)
		}
		if failing = err != nil; failing {
			continue
		}
		if err := write(c); err != nil {
			return err
		}
	}
	return nil
}

// printer returns what prints a record in the format asked for, or else forPeople.
func (o *callsOptions) printer(cmd *cobra.Command, forPeople func(*record.Call) error) (func(*record.Call) error, error) {
	out := cmd.OutOrStdout()
	switch {
	case o.json:
		return func(c *record.Call) error { return report.JSON(out, c) }, nil
	case o.csv:
		return func(c *record.Call) error { return report.CSV(out, c) }, report.CSVHeading(out)
	}
	return forPeople, nil
}

// each writes the matching records. It returns their number, and whether the limit left any out.
func (o *callsOptions) each(cmd *cobra.Command, reader *store.Reader, write func(*record.Call) error) (n uint, more bool, err error) {
	limit, q := o.limit, o.query
	if !o.json && !o.csv && !cmd.Flags().Changed("limit") {
		limit = tableLimit
	}
	if q.Limit = pageLength; limit > 0 && limit < pageLength {
		q.Limit = int(limit) + 1
	}
	for c, err := range reader.All(cmd.Context(), q) {
		switch {
		case err != nil:
			return n, false, err
		case n == limit && limit > 0:
			return n, true, nil
		}
		if err := write(c); err != nil {
			return n, false, err
		}
		n++
	}
	return n, false, nil
}
