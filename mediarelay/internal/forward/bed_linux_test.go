package forward

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	caller = packet.Caller
	callee = packet.Callee

	patience = time.Minute

	minTestPort, maxTestPort = 20000, 20999
)

// The hosts of each side's subnet, by the last byte of their addresses.
const (
	relayHost = iota + 1
	mediaHost
	sipHost
	strangeHost
)

// A network is a relay between two subnets. On loopback it has no namespaces.
type network struct {
	relay   *testenv.Namespace
	far     [2]*testenv.Namespace
	subnets [2]netip.Addr
}

var (
	subnets4 = [2]netip.Addr{netip.MustParseAddr("198.18.0.0"), netip.MustParseAddr("198.18.1.0")}
	subnets6 = [2]netip.Addr{netip.MustParseAddr("fd00:18::"), netip.MustParseAddr("fd00:18:1::")}
)

// loopback picks subnets at random, so that a test has their ports to itself.
func loopback() network {
	a, b := byte(1+rand.IntN(250)), byte(rand.IntN(250))
	return network{subnets: [2]netip.Addr{netip.AddrFrom4([4]byte{127, a, b, 0}), netip.AddrFrom4([4]byte{127, a, b + 1, 0})}}
}

// namespaces joins the relay's eth0 and eth1 to each side's eth0, with both families.
func namespaces(tb testing.TB) network {
	n := network{relay: testenv.NewNamespace(tb), subnets: subnets4}
	n.relay.Do(func() { // a new namespace inherits the host's setting
		if err := os.WriteFile("/proc/sys/net/ipv4/ip_forward", []byte("0"), 0); err != nil {
			tb.Fatal(err)
		}
	})
	for side := range n.far {
		prefixes := func(hosts ...int) (p []string) {
			for _, h := range hosts {
				p = append(p, nth(subnets4[side], h).String()+"/24", nth(subnets6[side], h).String()+"/64")
			}
			return p
		}
		n.far[side] = testenv.NewNamespace(tb)
		testenv.Join(
			testenv.End{In: n.relay, Device: fmt.Sprint("eth", side), Prefixes: prefixes(relayHost)},
			testenv.End{In: n.far[side], Device: "eth0", Prefixes: prefixes(mediaHost, sipHost, strangeHost)})
	}
	return n
}

func (n network) on(callerSubnets, calleeSubnets [2]netip.Addr) network {
	n.subnets = [2]netip.Addr{callerSubnets[caller], calleeSubnets[callee]}
	return n
}

func (n network) host(side packet.Side, host int) netip.Addr { return nth(n.subnets[side], host) }

func (n network) local() [2]netip.Addr {
	return [2]netip.Addr{n.host(caller, relayHost), n.host(callee, relayHost)}
}

func nth(addr netip.Addr, n int) netip.Addr {
	for range n {
		addr = addr.Next()
	}
	return addr
}

func inside(ns *testenv.Namespace, f func()) {
	if ns == nil {
		f()
	} else {
		ns.Do(f)
	}
}

// A setup is one forwarder on one network.
type setup struct {
	network
	kernel bool
	// config has any settings beyond the addresses, ports and metrics.
	config Config
}

// A bed is a running forwarder under test.
type bed struct {
	testing.TB
	setup
	forwarder Forwarder
	registry  *prometheus.Registry
}

func (s setup) start(tb testing.TB) *bed { return s.startWithPorts(tb, minTestPort, maxTestPort) }

func (s setup) startWithPorts(tb testing.TB, minPort, maxPort uint16) *bed {
	tb.Helper()
	b := &bed{TB: tb, setup: s, registry: prometheus.NewRegistry()}
	construct := NewUserspace
	if s.kernel {
		construct = NewKernel
	}
	local, c := s.local(), s.config
	c.Addresses, c.MinPort, c.MaxPort, c.Metrics = local[:], minPort, maxPort, b.registry
	c.Lease = cmp.Or(c.Lease, time.Minute)
	var err error
	inside(s.relay, func() { b.forwarder, err = construct(c) })
	b.must(err)
	tb.Cleanup(func() { b.must(b.forwarder.Close()) })
	return b
}

func (b *bed) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bed) open(h Handler) (l *Link, err error) {
	return b.openAs(Spec{Local: anyPorts(b.local()), Call: fmt.Sprintf("%p", h)}, h)
}

func anyPorts(local [2]netip.Addr) [2]netip.AddrPort {
	return [2]netip.AddrPort{netip.AddrPortFrom(local[caller], 0), netip.AddrPortFrom(local[callee], 0)}
}

func (b *bed) openAs(spec Spec, h Handler) (l *Link, err error) {
	inside(b.relay, func() { l, err = b.forwarder.Open(spec, h) })
	return l, err
}

func (b *bed) listen(ns *testenv.Namespace, addr netip.AddrPort) (conn *net.UDPConn) {
	b.Helper()
	var err error
	inside(ns, func() { conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)) })
	b.must(err)
	b.Cleanup(func() { _ = conn.Close() })
	return conn
}

// metric returns the value of xrsbc_media_NAME, with a label's value if it has one.
func (b *bed) metric(name, label string) int {
	b.Helper()
	families, err := b.registry.Gather()
	b.must(err)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			if family.GetName() == "xrsbc_media_"+name && (label == "" || m.GetLabel()[0].GetValue() == label) {
				return int(m.GetCounter().GetValue() + m.GetGauge().GetValue())
			}
		}
	}
	b.Fatalf("no metric %s %s", name, label)
	return 0
}

func (b *bed) eventually(what string, holds func() bool) {
	b.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("gave up waiting for %s", what)
		}
	}
}

// awaitDrops waits until exactly so many packets have been dropped for a reason.
func (b *bed) awaitDrops(reason string, want int) {
	b.Helper()
	b.eventually(fmt.Sprint(want, " drops for ", reason), func() bool { return b.metric("dropped_total", reason) >= want })
	equal(b, "drops for "+reason, b.metric("dropped_total", reason), want)
}

func equal[T comparable](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if got != want {
		tb.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
