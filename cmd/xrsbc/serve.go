package main

import (
	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
)

func newServeCommand() *cobra.Command {
	var (
		path, httpAddr string
		flags          config.Flags
	)
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the SBC",
		Long: `Serve relays calls until it is told to stop.

With no configuration file, --next-hop is enough: the SBC listens on
127.0.0.1:5060, takes calls from loopback only, and sends them all to that hop.
Flags override the file.

Signals:
  SIGTERM  refuse new calls, give running ones until shutdown.drain, then end them
  SIGINT   end the running calls now, as a second SIGTERM does
  SIGUSR2  exit for an upgrade; the next start on this data folder resumes the calls
  SIGHUP   reload trunks, routes, policies and certificates`,
		Annotations: map[string]string{handlesSignals: ""},
		Example: `  xrsbc serve --next-hop 127.0.0.1:5080
  xrsbc serve --listen 198.51.100.10:5060 --allow 203.0.113.0/24 --next-hop 198.51.100.20:5060
  xrsbc serve --config /etc/xrsbc/xrsbc.yaml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if path == "" && flags.NextHop == "" {
				return usagef("say where calls go, with --next-hop HOST:PORT or --config FILE")
			}
			if cmd.Flags().Changed("http") {
				flags.HTTP = &httpAddr
			}
			cfg, err := config.Load(path, flags)
			if err != nil {
				return usageError{err}
			}
			return serve(cmd.Context(), cfg, cmd.ErrOrStderr())
		},
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVarP(&path, "config", "c", "", "read the configuration from `FILE`")
	f.StringVar(&flags.NextHop, "next-hop", "", "send calls to `HOST:PORT`, over UDP unless it starts with tcp:// or tls://")
	f.StringSliceVar(&flags.Listen, "listen", nil, "take SIP on `IP:PORT`, in the same form; repeatable (default 127.0.0.1:5060)")
	f.StringSliceVar(&flags.Allow, "allow", nil, "take calls from `CIDR`, IP or IP:PORT; repeatable (default loopback)")
	f.StringVar(&flags.MediaAddress, "media-address", "", "relay media on `IP` (default that of the SIP listener)")
	f.StringVar(&flags.DataDir, "data-dir", "", "keep records in `FOLDER` (default ~/.local/state/xrsbc)")
	f.StringVar(&flags.Redis, "redis", "", "also publish records to the Redis at `URL`, as in redis://127.0.0.1:6379/0")
	f.StringVar(&httpAddr, "http", "", "serve the web page, API and metrics on `IP:PORT`; \"\" for none (default 127.0.0.1:8080)")
	return cmd
}
