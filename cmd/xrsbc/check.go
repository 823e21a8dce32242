package main

import (
	"errors"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
)

func newCheckCommand() *cobra.Command {
	var (
		path string
		call trialCall
	)
	cmd := &cobra.Command{
		Use:   "check --config FILE [--call NUMBER --from TRUNK]",
		Short: "Check a configuration file, or see where it would send a call",
		Long: `Check reads a configuration, and the certificates that it names, without opening
any socket. It lists every problem with its line, key and remedy, or else shows
how calls would flow.

With --call it shows one call's route, numbers and targets, as they are while
every trunk is well. The exit status is 1 if the call has no route.`,
		Example: `  xrsbc check --config /etc/xrsbc/xrsbc.yaml
  xrsbc check --config /etc/xrsbc/xrsbc.yaml --call 02079460018 --from pbx`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			switch {
			case path == "":
				return usagef("name the file to check, with --config FILE")
			case (call.called == "" || call.from == "") && call != trialCall{}:
				return usagef("describe the call with both --call NUMBER and --from TRUNK")
			}
			cfg, err := config.Load(path, config.Flags{})
			if err != nil {
				return usageError{err}
			}
			for _, warning := range cfg.Warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
			}
			if call == (trialCall{}) {
				return writeOutline(cmd.OutOrStdout(), path, outline(cfg))
			}
			lines, err := call.outline(cfg.SIP)
			if lines == nil {
				return err
			}
			return errors.Join(err, writeOutline(cmd.OutOrStdout(), path, lines))
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "the `FILE` to check")
	cmd.Flags().StringVar(&call.called, "call", "", "show where a call to this `NUMBER` would go")
	cmd.Flags().StringVar(&call.from, "from", "", "the `TRUNK` that the call comes from")
	cmd.Flags().StringVar(&call.calling, "calling", "", "the caller's `NUMBER`, to see how that is rewritten too")
	return cmd
}

func writeOutline(w io.Writer, path string, lines rows) error {
	out := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(out, report.Text(path), "is valid.")
	for _, row := range lines {
		fmt.Fprintf(out, "  %s\t%s\n", row[0], report.Text(row[1]))
	}
	return out.Flush()
}
