//go:build linux

// Command bench runs xrsbc beside rtpengine, Kamailio and tshark on the same
// load, in alternating runs, and holds the results against the project's targets.
//
// It needs root and two idle CPUs. Its traffic stays in network namespaces of its own.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// runSlack is the time that a run may take on top of its load, to start, set up and stop.
const runSlack = 10 * time.Minute

type options struct {
	runs, seconds, calls, rate, megabytes int
	relayCPU, otherCPU, rtpengineThreads  int
	binary, profile, only                 string
}

func (o options) window() time.Duration { return time.Duration(o.seconds) * time.Second }

func main() {
	if os.Getenv(idlerVariable) != "" {
		fmt.Fprintln(os.Stderr, "bench:", attempt(spin))
		os.Exit(1)
	}
	var o options
	flag.IntVar(&o.runs, "runs", 3, "runs of each contender")
	flag.IntVar(&o.seconds, "seconds", 5, "measured seconds of each run")
	flag.IntVar(&o.calls, "calls", 0, "calls at once, in place of each measure's own number")
	flag.IntVar(&o.rate, "rate", 200, "calls a second, for setup")
	flag.IntVar(&o.megabytes, "megabytes", 200, "size of the capture, for analyze")
	flag.IntVar(&o.relayCPU, "relay-cpu", 1, "the CPU of what is measured")
	flag.IntVar(&o.otherCPU, "other-cpu", 0, "the CPU of Redis, and of the load where it has its own")
	flag.IntVar(&o.rtpengineThreads, "rtpengine-threads", 1, "rtpengine's workers; use the number that suits it best")
	flag.StringVar(&o.only, "only", "", "run only these contenders, such as `kernel,rtpengine`")
	flag.StringVar(&o.binary, "binary", "", "measure this `FILE` instead of building xrsbc")
	flag.StringVar(&o.profile, "profile", "", "write perf's profile of each run of xrsbc to `FOLDER`; this adds to its cost")
	flag.Usage = usage
	flag.Parse()

	raiseDescriptorLimit()
	chosen, err := choose(measures(o), flag.Args())
	if min(o.runs, o.seconds, o.rate, o.megabytes, o.rtpengineThreads) < 1 || o.calls < 0 || o.calls > maxCalls {
		err = fmt.Errorf("numbers must be positive, and -calls at most %d", maxCalls)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	if err := attempt(func() { run(o, chosen) }); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func usage() {
	fmt.Fprintln(os.Stderr, "Usage: go run ./test/bench [flags] [measure...]\n\nMeasures, all by default:")
	for _, m := range measures(options{rate: 200, megabytes: 200}) {
		fmt.Fprintf(os.Stderr, "  %-12s %s\n", m.name, m.title)
	}
	fmt.Fprintln(os.Stderr, "\nFlags:")
	flag.PrintDefaults()
}

func choose(all []measure, names []string) ([]measure, error) {
	if len(names) == 0 {
		return all, nil
	}
	var chosen []measure
	for _, name := range names {
		i := slices.IndexFunc(all, func(m measure) bool { return m.name == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no measure %q; -h lists them, and flags go first", name)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// run goes on after a measure that fails. A missed target is a result, and no error.
func run(o options, chosen []measure) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	defer stop()
	l := &lab{options: o, dir: must(os.MkdirTemp("", "xrsbc-bench-"))}
	defer os.RemoveAll(l.dir)
	l.open(ctx)
	l.describe(ctx, os.Stdout)
	var errs []error
	for _, m := range chosen {
		if err := attempt(func() { l.alternate(ctx, m).print(os.Stdout, m) }); ctx.Err() != nil {
			failf("interrupted")
		} else if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", m.name, err))
		}
	}
	check(errors.Join(errs...))
}

// alternate gives each contender one run in turn, so that a slow spell of the machine falls on all.
func (l *lab) alternate(ctx context.Context, m measure) results {
	r := results{}
	for i := range l.runs {
		for _, c := range m.contenders {
			if l.only != "" && !slices.Contains(strings.Split(l.only, ","), c.name) {
				continue
			}
			fmt.Fprintf(os.Stderr, "%s: %s, run %d of %d\n", m.name, c.name, i+1, l.runs)
			t := &trial{lab: l, name: fmt.Sprintf("%s-%s-%d", m.name, c.name, i+1)}
			r[c.name] = append(r[c.name], t.run(ctx, m.layout, c))
		}
	}
	return r
}
