package main

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/sip"
)

func newCheckCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "check --config FILE",
		Short: "Check a configuration file",
		Long: `Check reads a configuration, and the certificates that it names, without opening
any socket. It lists every problem with its line, key and remedy, or else shows
how calls would flow.`,
		Example: "  xrsbc check --config /etc/xrsbc/xrsbc.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if path == "" {
				return usagef("name the file to check, with --config FILE")
			}
			cfg, err := config.Load(path, config.Flags{})
			if err != nil {
				return usageError{err}
			}
			for _, warning := range cfg.Warnings {
				fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
			}
			out := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
			fmt.Fprintln(out, report.Text(path), "is valid.")
			for _, row := range outline(cfg) {
				fmt.Fprintf(out, "  %s\t%s\n", row[0], report.Text(row[1]))
			}
			return out.Flush()
		},
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "the `FILE` to check")
	return cmd
}

// outline says what a configuration comes to, once its defaults are filled in.
func outline(cfg *config.Config) (rows [][2]string) {
	add := func(label, format string, args ...any) {
		rows = append(rows, [2]string{label, fmt.Sprintf(format, args...)})
	}
	for _, l := range cfg.SIP.Listen {
		add("listen", "%s://%s (%s)", l.Transport, l.Addr, cfg.SIP.Mode)
	}
	if cfg.NG.Listen.IsValid() {
		add("listen", "udp://%s (ng)", cfg.NG.Listen)
	}
	for _, t := range cfg.SIP.Trunks {
		add("trunk", "%s: from %s; to %s; media on %s", t.Name, joined(t.Sources, sourceText), joined(t.Targets, targetText), t.Media.Address)
	}
	for _, r := range cfg.SIP.Routes {
		numbers := "any number"
		if r.Prefix != "" {
			numbers = "numbers that start " + r.Prefix
		}
		add("route", "%s to %s, for %s", r.From, r.To, numbers)
	}
	add("records", "in %s", cfg.Store.Dir)
	if cfg.Store.Redis.Enabled() {
		add("records", "in Redis, under %s:", cfg.Store.Redis.Prefix)
	}
	return rows
}

func joined[T any](items []T, text func(T) string) string {
	if len(items) == 0 {
		return "nowhere"
	}
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	return strings.Join(texts, ", ")
}

func sourceText(s sip.Source) string {
	if s.Port != 0 {
		return netip.AddrPortFrom(s.Prefix.Addr(), s.Port).String()
	}
	return s.Prefix.String()
}

func targetText(t sip.Target) string {
	return t.Transport.String() + "://" + strings.TrimSuffix(net.JoinHostPort(t.Host, strconv.Itoa(int(t.Port))), ":0")
}
