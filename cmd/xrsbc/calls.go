package main

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// tableLimit is a screenful. JSON has no limit unless given one, because a
// program would not notice that records were left out.
const tableLimit = 50

// callsOptions are the flags that calls and calls show share.
type callsOptions struct {
	path  string
	flags config.Flags
	json  bool
	limit uint
}

func newCallsCommand() *cobra.Command {
	var o callsOptions
	cmd := &cobra.Command{
		Use:   "calls",
		Short: "List the records of ended calls",
		Long: `Calls lists records, starting with the call that ended last. It reads the data
folder, whether or not the SBC is running, or Redis if --redis is given.`,
		Example: `  xrsbc calls
  xrsbc calls --config /etc/xrsbc/xrsbc.yaml --limit 10
  xrsbc calls --redis redis://127.0.0.1:6379/0 --json | jq .mos_lq`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return o.list(cmd) },
	}
	cmd.AddCommand(&cobra.Command{
		Use:   "show ID",
		Short: "Show one call in full",
		Long: `Show prints the record that has this ID, or each record that has it as its
Call-ID: the outcome, the XR on each leg, and the quality of each stream.`,
		Example: `  xrsbc calls show 01JFB3V8Q2M4X7T9K5R6W0YHZC
  xrsbc calls show 1-4242@203.0.113.5 --json`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return o.show(cmd, strings.TrimSpace(args[0])) },
	})
	f := cmd.PersistentFlags()
	f.StringVarP(&o.path, "config", "c", "", "take the data folder, or with --redis the layout of its keys, from `FILE`")
	f.StringVar(&o.flags.DataDir, "data-dir", "", "read the records in `FOLDER` (default ~/.local/state/xrsbc)")
	f.StringVar(&o.flags.Redis, "redis", "", "read the records in the Redis at `URL`")
	f.BoolVar(&o.json, "json", false, "print each record as one line of JSON")
	f.UintVarP(&o.limit, "limit", "n", 0, "print at most `N` records, or all with 0 (default 50, or all with --json)")
	cmd.MarkFlagsMutuallyExclusive("data-dir", "redis")
	return cmd
}

func (o *callsOptions) list(cmd *cobra.Command) error {
	var rows []*record.Call
	n, more, err := o.each(cmd, store.Query{}, func(c *record.Call) error {
		c.Legs, c.Streams = nil, nil // They are most of a record's size, and no part of a row.
		rows = append(rows, c)
		return nil
	})
	if len(rows) > 0 {
		err = errors.Join(err, report.Table(cmd.OutOrStdout(), rows))
	}
	if more {
		fmt.Fprintf(cmd.ErrOrStderr(), "These are the latest %d; raise --limit for more.\n", n)
	} else if n == 0 && err == nil {
		fmt.Fprintln(cmd.ErrOrStderr(), "No records yet. A call gets its record when it ends.")
	}
	return err
}

func (o *callsOptions) show(cmd *cobra.Command, id string) error {
	if id == "" {
		return usagef("the ID is empty; give a record's ID or a Call-ID")
	}
	gap := ""
	n, more, err := o.each(cmd, store.Query{ID: id}, func(c *record.Call) error {
		fmt.Fprint(cmd.OutOrStdout(), gap)
		gap = "\n"
		return report.Call(cmd.OutOrStdout(), c)
	})
	if more {
		fmt.Fprintln(cmd.ErrOrStderr(), "More records have this Call-ID; raise --limit to see them.")
	} else if n == 0 && err == nil {
		return fmt.Errorf("no record has the ID or Call-ID %q; 'xrsbc calls' lists them", id)
	}
	return err
}

// each hands records to show, or with --json prints them itself. It returns
// their number, and whether the limit left any out.
func (o *callsOptions) each(cmd *cobra.Command, q store.Query, show func(*record.Call) error) (n uint, more bool, err error) {
	cfg, err := config.LoadStore(o.path, o.flags)
	if err != nil {
		return 0, false, usageError{err}
	}
	records := store.ReadLocal(cmd.Context(), cfg.Dir, q)
	if cfg.Redis.URL != "" {
		records = store.ReadRedis(cmd.Context(), cfg.Redis, q)
	}
	limit := o.limit
	if o.json {
		show = func(c *record.Call) error { return report.JSON(cmd.OutOrStdout(), c) }
	} else if !cmd.Flags().Changed("limit") {
		limit = tableLimit
	}

	for c, err := range records {
		switch {
		case errors.Is(err, fs.ErrNotExist) && cfg.Redis.URL == "":
			return n, false, fmt.Errorf("no records in %s, because 'xrsbc serve' has not run there; "+
				"give the --config or --data-dir that it was given", cfg.Dir)
		case err != nil:
			return n, false, err
		case n == limit && limit > 0:
			return n, true, nil
		}
		if err := show(c); err != nil {
			return n, false, err
		}
		n++
	}
	return n, false, nil
}
