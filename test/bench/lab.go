//go:build linux

package main

import (
	"cmp"
	"context"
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
	"sync"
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
	capture     func() *capture // made when first needed
}

func (l *lab) open(ctx context.Context) {
	if os.Geteuid() != 0 {
		failf("network namespaces and eBPF need root")
	}
	var allowed unix.CPUSet
	check(unix.SchedGetaffinity(0, &allowed))
	if l.relayCPU == l.loadCPU || !allowed.IsSet(l.relayCPU) || !allowed.IsSet(l.loadCPU) {
		failf("-relay-cpu and -load-cpu must be two CPUs that this process may use")
	}
	l.capture = sync.OnceValue(func() *capture { return writeCapture(ctx, filepath.Join(l.dir, "calls.pcap"), l.megabytes*1e6) })
	l.build(ctx)
	raiseDescriptorLimit()
	pinSelf(l.loadCPU)
	l.relay = newHost(l.relayCPU)
	l.load = newHost(l.loadCPU)
	if l.awake {
		l.relay.keepAwake()
		l.load.keepAwake()
	}
	l.connect(ctx)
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
	var limit syscall.Rlimit
	check(syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
	check(syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: limit.Max, Max: limit.Max}))
}

// pinSelf keeps every thread of this process, and so all that they start, on one CPU.
func pinSelf(cpu int) {
	runtime.GOMAXPROCS(2) // one is the generator's
	check(exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", strconv.Itoa(cpu), strconv.Itoa(os.Getpid())).Run())
}

// connect steers each host's receiving to its own CPU. A veth would do that work on the sender's.
func (l *lab) connect(ctx context.Context) {
	const configure = `
		ip link set lo up
		ip address add %s/24 dev eth0
		ip link set eth0 up
		mount -t sysfs sysfs /sys
		echo %s >/sys/class/net/eth0/queues/rx-0/rps_cpus
	`
	l.relay.shell(ctx, fmt.Sprintf("ip link add eth0 address %s type veth peer name eth0 netns %s", relayMAC, l.load.namespace)+
		fmt.Sprintf(configure, relayIP, cpuMask(l.relayCPU))+
		fmt.Sprintf("ip neighbour add %[1]s lladdr %[2]s dev eth0\nip route add %[3]s/24 via %[1]s", gatewayIP, gatewayMAC, callerIP.Prev()))
	l.load.shell(ctx, fmt.Sprintf(configure, loadIP, cpuMask(l.loadCPU)))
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
