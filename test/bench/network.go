//go:build linux

package main

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

// The addresses are RFC 2544's for benchmarks. The relay reaches the phones through a
// gateway that does not exist, so only the packet socket takes what it sends them.
var (
	relayIP, loadIP, gatewayIP = netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.0.2"), netip.MustParseAddr("198.18.0.254")
	callerIP, calleeIP         = netip.MustParseAddr("198.19.0.1"), netip.MustParseAddr("198.19.0.2")
	relayMAC, gatewayMAC       = net.HardwareAddr{2, 0, 0, 0, 0, 1}, net.HardwareAddr{2, 0, 0, 0, 0, 254}
)

// A layout says where the load runs.
type layout int

const (
	// oneCPU is for cost: the load shares the relay's CPU, and what it costs alone is taken off.
	// On a virtual machine, an interrupt from another CPU can cost several times what a relay does.
	oneCPU layout = iota
	// twoCPUs is for capacity and delay: the relay has its CPU to itself.
	twoCPUs
)

// tick is how often the load sends the packets that are due.
func (l layout) tick() time.Duration {
	if l == oneCPU {
		return time.Millisecond
	}
	return 250 * time.Microsecond
}

// connect makes the trial's two hosts, and joins them by a veth pair.
func (t *trial) connect() {
	loadCPU := t.relayCPU
	if t.layout == twoCPUs {
		loadCPU = t.otherCPU
	}
	t.relay, t.load = newHost(t.relayCPU), newHost(loadCPU)
	change(os.Getpid(), "taskset", "--cpu-list", t.load.cpu)
	t.addLink(t.relay, "eth0")
	t.load.shell(t.ctx, t.bringUp(t.load, "eth0")+fmt.Sprintf("ip address add %s/24 dev eth0", loadIP))
}

// addLink joins a relay's host to the load's, where the link is called device.
func (t *trial) addLink(h *host, device string) {
	h.shell(t.ctx, fmt.Sprintf("ip link add eth0 address %s type veth peer name %s netns %s\n", relayMAC, device, t.load.namespace)+
		t.bringUp(h, "eth0")+fmt.Sprintf("ip address add %s/24 dev eth0\n", relayIP)+routeToPhones)
}

var routeToPhones = fmt.Sprintf("ip neighbour replace %[1]s lladdr %[2]s dev eth0\nip route add %[3]s/24 via %[1]s", gatewayIP, gatewayMAC, callerIP.Prev())

// bringUp returns a script. It steers a host's receiving to its own CPU, as a veth would do that work on the sender's.
func (t *trial) bringUp(h *host, device string) string {
	script := fmt.Sprintf("ip link set lo up\nip link set %s up\n", device)
	if t.layout == twoCPUs {
		script += fmt.Sprintf("mount -t sysfs sysfs /sys\necho %s >/sys/class/net/%s/queues/rx-0/rps_cpus\n", cpuMask(h.cpu), device)
	}
	return script
}

// cpuMask names one CPU as sysfs wants it, in words of 32 bits.
func cpuMask(cpu int) string {
	return fmt.Sprintf("%x%s", uint32(1)<<(cpu%32), strings.Repeat(",00000000", cpu/32))
}

// elsewhere is the load's namespace on the other CPU, for work that another machine would do.
func (t *trial) elsewhere() *host {
	h := *t.load
	h.cpus = strconv.Itoa(t.otherCPU)
	return &h
}

// realTime lets this process run whenever it wants to, so that a relay cannot hold up the load.
// All its threads need that, as the generator's may wait for any other.
func realTime() (undo func()) {
	change(os.Getpid(), "chrt", "--rr", 1)
	return func() { change(os.Getpid(), "chrt", "--other", 0) }
}

// change applies taskset or chrt to every thread of a process.
func change(pid int, program, option string, value int) {
	if out, err := exec.Command(program, "--all-tasks", option, "--pid", strconv.Itoa(value), strconv.Itoa(pid)).CombinedOutput(); err != nil {
		failf("%s: %w: %s", program, err, out)
	}
}
