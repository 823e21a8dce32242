package main

import (
	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/demo"
)

func newDemoCommand() *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch the SBC carry, measure and record calls on this machine",
		Long: `Starts the SBC on free loopback ports, places SIP calls through it over clean and
impaired paths, and shows what was negotiated, injected and recorded. It takes
about ten seconds, needs no root, Redis or network, and leaves nothing behind.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.Run(cmd.Context(), cmd.OutOrStdout(), keep)
		},
	}
	cmd.Flags().BoolVar(&keep, "keep", false, "serve the web page with a day of simulated history, and go on calling until interrupted")
	return cmd
}
