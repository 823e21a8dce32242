package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/store"
)

func newRepublishCommand() *cobra.Command {
	var (
		path  string
		flags config.Flags
		q     store.Query
		force bool
	)
	cmd := &cobra.Command{
		Use:   "republish --since TIME",
		Short: "Send Redis the records that it has lost",
		Long: `Republish sends Redis those of this node's records that it lacks. It adds no
record that Redis still has, so it is safe to repeat, and to run beside the SBC.

A record older than redis.ttl that is not in the stream may have been consumed
and trimmed long ago. It is sent only with --force.

` + timeHelp,
		Example: `  xrsbc republish --config /etc/xrsbc/xrsbc.yaml --since 2h
  xrsbc republish --redis redis://127.0.0.1:6379/0 --since 2026-03-01 --until 2026-03-02 --force`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cfg, err := loadRedis(path, flags, config.DataFolder)
			if err != nil {
				return err
			}
			done, err := store.Republish(cmd.Context(), cfg, q.Since, q.Until, force)
			if err == nil || done != (store.Republished{}) {
				printRepublished(cmd, done)
			}
			return explainRead(err, cfg.Dir)
		},
	}
	f := cmd.Flags()
	f.StringVarP(&path, "config", "c", "", "take the data folder and the settings for Redis from `FILE`")
	f.StringVar(&flags.DataDir, "data-dir", "", "read the records in `FOLDER` (default ~/.local/state/xrsbc)")
	f.StringVar(&flags.Redis, "redis", "", "publish to the Redis at `URL`")
	f.BoolVar(&force, "force", false, "also send records too old for Redis to recognise; a consumer may see one twice")
	addFilters(cmd, &q, "since", "until")
	cobra.CheckErr(cmd.MarkFlagRequired("since"))
	return cmd
}

func printRepublished(cmd *cobra.Command, done store.Republished) {
	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "Sent: %d\nAlready in Redis: %d\n", done.Sent, done.Present)
	if done.Waiting > 0 {
		fmt.Fprintf(out, "Left for 'xrsbc serve', which has yet to publish them: %d\n", done.Waiting)
	}
	if done.Doubtful > 0 {
		fmt.Fprintf(out, "Not sent without --force, because they are older than redis.ttl: %d\n", done.Doubtful)
	}
}
