package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/analyze"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
	"github.com/xrsbc/xrsbc/store/record"
)

func newAnalyzeCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "analyze FILE",
		Short: "Measure the calls in a packet capture",
		Long: `Analyze measures the calls in a pcap or pcapng file, which may be compressed
with gzip, as the relay measures live ones. It pairs media with calls by their
SDP, and finds RTP without signalling too. A FILE of - is standard input.`,
		Example: `  xrsbc analyze trunk.pcap
  tcpdump -i eth0 -U -w - udp | xrsbc analyze - --json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return usagef("analyze takes one capture file, or - for standard input")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if args[0] == "-" {
				return analyzeCapture(cmd, "standard input", cmd.InOrStdin(), asJSON)
			}
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			return analyzeCapture(cmd, report.Text(args[0]), file, asJSON)
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one record a line, as JSON")
	return cmd
}

func analyzeCapture(cmd *cobra.Command, name string, input io.Reader, asJSON bool) error {
	stdout, stderr := cmd.OutOrStdout(), cmd.ErrOrStderr()
	if isTerminal(input) {
		return usagef("%s is a terminal: name a capture file, or pipe one in", name)
	}
	defer adjustHeadroom(captureRoom)()
	bar := &progress{input: input, terminal: stderr, size: fileSize(input)}
	if isTerminal(stderr) {
		input = bar
	}
	summary, err := analyze.Run(cmd.Context(), input, func(c *record.Call) error {
		bar.erase()
		if asJSON {
			return report.JSON(stdout, c)
		}
		if err := report.Call(stdout, c); err != nil {
			return err
		}
		_, err := fmt.Fprintln(stdout)
		return err
	})
	bar.erase()
	for _, warning := range summary.Warnings() {
		fmt.Fprintf(stderr, "xrsbc: warning: %s: %s\n", name, warning)
	}
	if skipped := summary.Skipped(); skipped != "" {
		fmt.Fprintf(stderr, "xrsbc: %s: %s\n", name, skipped)
	}
	switch {
	case errors.Is(err, context.Canceled):
		return fmt.Errorf("%s: interrupted after frame %d", name, summary.Frames)
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	case summary.Calls == 0:
		fmt.Fprintf(stderr, "xrsbc: %s: no SIP call or RTP stream was found (frames read: %d)\n", name, summary.Frames)
	case !asJSON:
		totals := fmt.Sprintf("Calls: %d. Frames read: %d. Packets seen at a second place and counted once: %d.",
			summary.Calls, summary.Frames, summary.Copies)
		if summary.Unsent > 0 {
			totals += fmt.Sprintf(" Packets that a relay did not send on: %d.", summary.Unsent)
		}
		_, err = fmt.Fprintln(stdout, totals)
	}
	return err
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// fileSize returns 0 for anything but a regular file.
func fileSize(input io.Reader) int64 {
	if file, ok := input.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size()
		}
	}
	return 0
}

// progress is a reader that shows, on one line of a terminal, how much has been read.
type progress struct {
	input      io.Reader
	terminal   io.Writer
	size, done int64
	drawn      time.Time
	visible    bool
}

func (p *progress) Read(buffer []byte) (int, error) {
	const redraw = 200 * time.Millisecond
	n, err := p.input.Read(buffer)
	p.done += int64(n)
	if time.Since(p.drawn) >= redraw {
		p.erase()
		fmt.Fprintf(p.terminal, "Read %d MB", p.done/1e6)
		if p.size > 0 {
			fmt.Fprintf(p.terminal, " of %d (%d %%)", p.size/1e6, min(100*p.done/p.size, 100))
		}
		p.drawn, p.visible = time.Now(), true
	}
	return n, err
}

func (p *progress) erase() {
	if p.visible {
		fmt.Fprint(p.terminal, "\r\x1b[K")
		p.visible = false
	}
}
