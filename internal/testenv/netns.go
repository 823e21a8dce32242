package testenv

import (
	"crypto/rand"
	"net/netip"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/vishvananda/netns"
)

// A Namespace is a network namespace that lasts until its test ends. Nothing
// joins it to the host's network.
type Namespace struct {
	tb   testing.TB
	ip   string
	name string
}

// NewNamespace makes a namespace with only its loopback interface, which is up.
// It needs root and the ip program.
func NewNamespace(tb testing.TB) *Namespace {
	tb.Helper()
	Root(tb)
	n := &Namespace{tb: tb, ip: Program(tb, "ip"), name: "xrsbc-" + strings.ToLower(rand.Text()[:10])}
	if out, err := exec.Command(n.ip, "netns", "add", n.name).CombinedOutput(); err != nil {
		Missing(tb, "the right to make a network namespace: "+string(out))
	}
	tb.Cleanup(func() {
		if out, err := exec.Command(n.ip, "netns", "delete", n.name).CombinedOutput(); err != nil {
			tb.Errorf("deleting namespace %s: %v: %s", n.name, err, out)
		}
	})
	n.IP("link set lo up")
	return n
}

// An End is one end of a veth pair.
type End struct {
	In *Namespace
	// Device names the interface, such as "eth0".
	Device string
	// Prefixes are its addresses, such as "198.18.0.1/24" or "fd00:18::1/64".
	Prefixes []string
}

// Join connects two namespaces with a veth pair, ready for use on return.
func Join(a, b End) {
	a.In.tb.Helper()
	a.In.IP("link add " + a.Device + " type veth peer name " + b.Device + " netns " + b.In.name)
	for _, end := range []End{a, b} {
		var commands []string
		for _, prefix := range end.Prefixes {
			command := "address add " + prefix + " dev " + end.Device
			if netip.MustParsePrefix(prefix).Addr().Is6() {
				command += " nodad"
			}
			commands = append(commands, command)
		}
		end.In.IP(append(commands, "link set "+end.Device+" up")...)
	}
	// The kernel notices a carrier up to a second late, unless asked about it.
	for _, end := range []End{a, b} {
		end.In.IP("link show " + end.Device)
	}
}

// IP runs commands of the ip program inside the namespace, such as
// "route add default via 198.18.0.1", and stops the test if one fails.
func (n *Namespace) IP(commands ...string) {
	n.tb.Helper()
	cmd := exec.Command(n.ip, "-netns", n.name, "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		n.tb.Fatalf("ip %q: %v: %s", commands, err, out)
	}
}

// Command prepares a program to run inside the namespace. The process that
// starts is the program itself, so signals reach it.
func (n *Namespace) Command(program string, args ...string) *exec.Cmd {
	return exec.Command(n.ip, append([]string{"netns", "exec", n.name, program}, args...)...)
}

// Do calls f inside the namespace. Sockets that f opens stay there, and can be
// used from anywhere; goroutines that it starts run outside.
func (n *Namespace) Do(f func()) {
	n.tb.Helper()
	runtime.LockOSThread()
	home, err := netns.Get()
	check(n.tb, err)
	defer home.Close()
	inside, err := netns.GetFromName(n.name)
	check(n.tb, err)
	defer inside.Close()
	check(n.tb, netns.Set(inside))
	defer func() {
		check(n.tb, netns.Set(home)) // on failure it stays locked, so the thread ends with the test
		runtime.UnlockOSThread()
	}()
	f()
}
