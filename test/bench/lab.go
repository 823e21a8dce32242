//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const module = "github.com/xrsbc/xrsbc"

// The addresses are RFC 2544's for benchmarks. The relay reaches the phones through a
// gateway that does not exist, so only the packet socket takes what it sends them.
var (
	relayIP, loadIP, gatewayIP = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.2"), netip.MustParseAddr("198.18.0.254")
	callerIP, calleeIP         = netip.MustParseAddr("198.19.0.1"), netip.MustParseAddr("198.19.0.2")
	relayMAC, gatewayMAC       = net.HardwareAddr{2, 0, 0, 0, 0, 1}, net.HardwareAddr{2, 0, 0, 0, 0, 254}
)

// A lab is two hosts joined by a veth pair, each with one CPU.
type lab struct {
	options
	dir         string
	relay, load *host
	capture     *capture // made when first needed
}

func (l *lab) open(ctx context.Context) (err error) {
	if os.Geteuid() != 0 {
		return errors.New("network namespaces and eBPF need root")
	}
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return err
	}
	if l.relayCPU == l.loadCPU || !allowed.IsSet(l.relayCPU) || !allowed.IsSet(l.loadCPU) {
		return errors.New("-relay-cpu and -load-cpu must be two CPUs that this process may use")
	}
	if l.dir, err = os.MkdirTemp("", "xrsbc-bench-"); err != nil {
		return err
	}
	if err := errors.Join(l.build(ctx), raiseDescriptorLimit()); err != nil {
		return err
	}
	if err := pinSelf(l.loadCPU); err != nil {
		return err
	}
	if l.relay, err = newHost(l.relayCPU); err != nil {
		return err
	}
	if l.load, err = newHost(l.loadCPU); err != nil {
		return err
	}
	if l.awake {
		if err := errors.Join(l.relay.keepAwake(), l.load.keepAwake()); err != nil {
			return err
		}
	}
	return l.connect(ctx)
}

func (l *lab) close() {
	for _, h := range []*host{l.relay, l.load} {
		if h != nil {
			h.close()
		}
	}
	os.RemoveAll(l.dir)
}

// build makes the binary as it is released. Profiles need it afterwards, for its symbols.
func (l *lab) build(ctx context.Context) (err error) {
	if l.profile != "" {
		if l.profile, err = filepath.Abs(l.profile); err != nil {
			return err
		}
		if err := os.MkdirAll(l.profile, 0o755); err != nil {
			return err
		}
	}
	if l.binary != "" {
		l.binary, err = filepath.Abs(l.binary)
		return err
	}
	l.binary = filepath.Join(cmp.Or(l.profile, l.dir), "xrsbc")
	if out, err := goTool(ctx, "build", "-o", l.binary, module+"/cmd/xrsbc"); err != nil {
		return fmt.Errorf("building xrsbc: %w\n%s", err, out)
	}
	return nil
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
func raiseDescriptorLimit() error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return err
	}
	limit.Cur = limit.Max
	return syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit)
}

// pinSelf keeps every thread of this process, and so all that they start, on one CPU.
func pinSelf(cpu int) error {
	runtime.GOMAXPROCS(2) // one is the generator's
	return exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", strconv.Itoa(cpu), strconv.Itoa(os.Getpid())).Run()
}

// connect steers each host's receiving to its own CPU. A veth would do that work on the sender's.
func (l *lab) connect(ctx context.Context) error {
	const configure = `
		ip link set lo up
		ip address add %s/24 dev eth0
		ip link set eth0 up
		mount -t sysfs sysfs /sys
		echo %s >/sys/class/net/eth0/queues/rx-0/rps_cpus
	`
	err := l.relay.shell(ctx, fmt.Sprintf("ip link add eth0 address %s type veth peer name eth0 netns %s", relayMAC, l.load.namespace)+
		fmt.Sprintf(configure, relayIP, cpuMask(l.relayCPU))+
		fmt.Sprintf("ip neighbour add %[1]s lladdr %[2]s dev eth0\nip route add %[3]s/24 via %[1]s", gatewayIP, gatewayMAC, callerIP.Prev()))
	if err != nil {
		return err
	}
	return l.load.shell(ctx, fmt.Sprintf(configure, loadIP, cpuMask(l.loadCPU)))
}

// cpuMask names one CPU as sysfs wants it, in words of 32 bits.
func cpuMask(cpu int) string {
	return fmt.Sprintf("%x%s", uint32(1)<<(cpu%32), strings.Repeat(",00000000", cpu/32))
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
	fmt.Fprintf(w, "%d runs of %d s; packets sent every %v; rtpengine without its kernel module, num-threads %d\n",
		l.runs, l.seconds, l.tick, l.rtpengineThreads)
	if l.awake {
		fmt.Fprintln(w, "The CPUs never halt; busy is the time that a spinning process of the lowest priority loses.")
	}
	if l.profile != "" {
		fmt.Fprintln(w, "Profiling adds to xrsbc's cost, so do not quote these figures.")
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
