// Command xrsbc is a session border controller that measures every call, sends
// the RTCP extended reports that endpoints ask for, and keeps a quality record.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"
)

// Exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// usageError is a fault in the command line or the configuration, as opposed
// to a failure to do what they asked.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	logging.Disable() // The Redis client would print a line for each retry; the store logs an outage once.
	os.Exit(run(context.Background(), os.Args[1:], os.Stdout, os.Stderr))
}

// run carries out one command line and returns its exit status.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	// Cobra's own errors have no type: they are those that come before this hook ends.
	understood := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		understood = err == nil
		if _, own := cmd.Annotations[handlesSignals]; !own {
			cmd.SetContext(interruptible(ctx))
		}
		return err
	}

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return exitDone
	}
	fmt.Fprintln(stderr, "xrsbc:", err)
	if !understood {
		fmt.Fprintf(stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		return exitUsage
	}
	if errors.As(err, new(usageError)) {
		return exitUsage
	}
	return exitFailed
}

// handlesSignals is the annotation of a command that gives signals meanings of its own.
const handlesSignals = "handles-signals"

// interruptible returns a context that the first SIGINT or SIGTERM ends. A second ends the process.
func interruptible(ctx context.Context) context.Context {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "xrsbc",
		Short: "A session border controller that measures calls and speaks RTCP XR",
		Long: `xrsbc relays SIP calls and their media, measures both directions, sends each
endpoint the RTCP extended reports (XR) that it asked for, and writes one
quality record for every call.`,
		Example: `  xrsbc demo                               # watch it work on this machine
  xrsbc serve --next-hop 127.0.0.1:5080    # relay calls, with no configuration file
  xrsbc calls                              # list the records of those calls`,
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newDemoCommand(), newServeCommand(), newCheckCommand(), newCallsCommand(), newReportCommand())
	root.AddCommand(newRepublishCommand(), newBackupCommand(), newAnalyzeCommand(), newVersionCommand())
	return root
}
