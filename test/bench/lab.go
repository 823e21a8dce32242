//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/wait"
)

const module = "github.com/xrsbc/xrsbc"

// A lab is what all runs share.
type lab struct {
	options
	dir     string
	capture func() *capture // made when first needed
}

func (l *lab) open(ctx context.Context) {
	if os.Geteuid() != 0 {
		failf("network namespaces and eBPF need root")
	}
	var allowed unix.CPUSet
	check(unix.SchedGetaffinity(0, &allowed))
	if l.relayCPU == l.otherCPU || !allowed.IsSet(l.relayCPU) || !allowed.IsSet(l.otherCPU) {
		failf("-relay-cpu and -other-cpu must be two CPUs that this process may use")
	}
	l.capture = sync.OnceValue(func() *capture { return writeCapture(ctx, filepath.Join(l.dir, "calls.pcap"), l.megabytes*1e6) })
	l.build(ctx)
	runtime.GOMAXPROCS(2) // one is the generator's
}

// build makes the binary as it is released. Profiles need it afterwards, for its symbols.
func (l *lab) build(ctx context.Context) {
	if l.profile != "" {
		l.profile = must(filepath.Abs(l.profile))
		check(os.MkdirAll(l.profile, 0o755))
	}
	if l.binary != "" {
		l.binary = must(filepath.Abs(l.binary))
		return
	}
	l.binary = filepath.Join(cmp.Or(l.profile, l.dir), "xrsbc")
	if out, err := goTool(ctx, "build", "-o", l.binary, module+"/cmd/xrsbc"); err != nil {
		failf("building xrsbc: %w\n%s", err, out)
	}
}

func goTool(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = stopTime
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// raiseDescriptorLimit is for the relays, to which Go would otherwise pass the low limit that it found.
func raiseDescriptorLimit() {
	limit := descriptorLimit()
	check(syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: limit, Max: limit}))
}

func descriptorLimit() uint64 {
	var limit syscall.Rlimit
	check(syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	return limit.Max
}

// describe prints what a reader needs to weigh the figures.
func (l *lab) describe(ctx context.Context, w io.Writer) {
	cpus, _ := os.ReadFile("/proc/cpuinfo") // Not every architecture names its model.
	_, model, _ := strings.Cut(string(regexp.MustCompile(`model name.*`).Find(cpus)), ":")
	release, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	fmt.Fprintf(w, "%d%s CPUs; Linux %s", runtime.NumCPU(), model, release)
	for _, args := range [][]string{{l.binary, "version"}, {"rtpengine", "--version"}, {"kamailio", "-v"}, {"tshark", "--version"}} {
		out, _ := exec.CommandContext(ctx, args[0], args[1:]...).CombinedOutput() // A measure that lacks one says so.
		fmt.Fprintf(w, "%s: %s\n", filepath.Base(args[0]), cmp.Or(string(regexp.MustCompile(`.*\d+\.\d+\.\d+.*`).Find(out)), "not found"))
	}
	fmt.Fprintf(w, "%d runs of %d s; rtpengine without its kernel module, num-threads %d\n", l.runs, l.seconds, l.rtpengineThreads)
	if l.profile != "" {
		fmt.Fprintln(w, "Profiling adds to xrsbc's cost, so do not quote these figures.")
	}
}

// sleep is [wait.Sleep] with an error to check.
func sleep(ctx context.Context, d time.Duration) error {
	if wait.Sleep(ctx, d) {
		return nil
	}
	return context.Cause(ctx)
}
