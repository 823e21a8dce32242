package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/store"
)

func newBackupCommand() *cobra.Command {
	var (
		path  string
		flags config.Flags
	)
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Copy this node's records to a file",
		Long: `Backup copies the records, as they are at one moment, to a new FILE. The SBC may
be running and busy. The copy leaves out running calls, and so has no SRTP keys.

To read or restore it, name it calls.db in a folder of its own, and give that
folder as --data-dir.`,
		Example: `  xrsbc backup --config /etc/xrsbc/xrsbc.yaml /srv/backup/calls-2026-03-01.db`,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := config.LoadStore(path, flags, config.DataFolder)
			if err != nil {
				return usageError{err}
			}
			records, err := store.Backup(cmd.Context(), cfg.Dir, args[0])
			if err != nil {
				return explainRead(err, cfg.Dir)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Records copied to %s: %d\n", args[0], records)
			return nil
		},
	}
	f := cmd.Flags()
	f.StringVarP(&path, "config", "c", "", "take the data folder from `FILE`")
	f.StringVar(&flags.DataDir, "data-dir", "", "read the records in `FOLDER` (default ~/.local/state/xrsbc)")
	return cmd
}
