package forward

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// A crossroads is a network whose callee is behind three gateways, which are
// interfaces of its namespace: eth0 and twin on the relay's eth1, and eth2 on its eth2.
// The main table goes by eth0, table 1 by twin and table 2 by eth2.
type crossroads struct {
	network
	testing.TB
	peer netip.Addr
	// words fills in the addresses of the family.
	words *strings.Replacer
}

func newCrossroads(t *testing.T, ipv6 bool) crossroads {
	x := crossroads{network: namespaces(t), TB: t, peer: netip.MustParseAddr("198.18.9.2")}
	flag, eth0, twin, eth2 := "-4", "198.18.1.2", "198.18.1.20", "198.18.2.2"
	if ipv6 {
		x.network, x.peer = x.on(subnets6, subnets6), netip.MustParseAddr("fd00:18:9::2")
		flag, eth0, twin, eth2 = "-6", "fd00:18:1::2", "fd00:18:1::20", "fd00:18:2::2"
	}
	x.words = strings.NewReplacer("FAMILY", flag, "PEER", x.peer.String(), "SELF", x.host(callee, relayHost).String(), "ETH0", eth0, "TWIN", twin, "ETH2", eth2)
	far := x.far[callee]
	sysctl(t, far, "ipv4/conf/all/arp_ignore=1", "ipv4/conf/all/rp_filter=0", "ipv4/conf/default/rp_filter=0", "ipv4/conf/eth0/rp_filter=0")
	testenv.Join(
		testenv.End{In: x.relay, Device: "eth2", Prefixes: []string{"198.18.2.1/24", "fd00:18:2::1/64"}},
		testenv.End{In: far, Device: "eth2", Prefixes: []string{"198.18.2.2/24", "fd00:18:2::2/64"}})
	far.IP("link add twin link eth0 type macvlan", "link set twin up", "address add 198.18.1.20/24 dev twin", "address add fd00:18:1::20/64 dev twin nodad",
		"address add 198.18.9.2 dev lo", "address add fd00:18:9::2 dev lo")
	x.ip("route add PEER via ETH0", "route add PEER via TWIN table 1", "route add PEER via ETH2 table 2")
	return x
}

// ip runs commands at the relay.
func (x crossroads) ip(commands ...string) {
	x.Helper()
	execute(x, x.relay, x.words.Replace(strings.Join(commands, "\n")), "ip", x.words.Replace("FAMILY"), "-batch", "-")
}

func execute(tb testing.TB, ns *testenv.Namespace, input, program string, args ...string) {
	tb.Helper()
	cmd := ns.Command(testenv.Program(tb, program), args...)
	cmd.Stdin = strings.NewReader(input + "\n")
	if out, err := cmd.CombinedOutput(); err != nil {
		tb.Fatalf("%s %q: %v: %s", program, input, err, out)
	}
}

func sysctl(tb testing.TB, ns *testenv.Namespace, settings ...string) {
	tb.Helper()
	ns.Do(func() {
		for _, setting := range settings {
			name, value, _ := strings.Cut(setting, "=")
			if err := os.WriteFile("/proc/sys/net/"+name, []byte(value), 0); err != nil {
				tb.Fatal(err)
			}
		}
	})
}

// A journey is a call's RTP from the caller to the peer behind the gateways.
type journey struct {
	*call
	sink socket
}

// journey has the same ports whichever forwarder carries it: 20000+2n at the relay and 30000+n at the peer.
func (x crossroads) journey(b *bed, n uint16) journey {
	j := journey{call: &call{bed: b}}
	spec, peer := Spec{Local: anyPorts(b.local())}, netip.AddrPortFrom(x.peer, 30000+n)
	spec.Local[callee] = netip.AddrPortFrom(spec.Local[callee].Addr(), minTestPort+2*n)
	var err error
	j.Link, err = b.openAs(spec, j.call)
	b.must(err)
	x.far[callee].Do(func() { j.sink, err = listen(peer) })
	b.must(err)
	b.Cleanup(j.sink.close)
	if peer.Addr().Is4() {
		b.must(unix.SetsockoptInt(int(j.sink), unix.IPPROTO_IP, unix.IP_PKTINFO, 1))
	} else {
		b.must(unix.SetsockoptInt(int(j.sink), unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1))
	}
	j.rtp[caller] = j.endpoint(caller, mediaHost, rtpChannel)
	j.Configure(caller, Peer{RTP: j.rtp[caller].addr})
	j.Configure(callee, Peer{RTP: peer})
	return j
}

// arrived names the gateway of the peer's next packet, if it has one.
func (j journey) arrived() (gateway string) {
	if d, ok := new(receiver).receive(j.sink); ok {
		j.far[callee].Do(func() {
			device, err := net.InterfaceByIndex(int(d.ifindex))
			j.must(err)
			gateway = device.Name
		})
	}
	return gateway
}

// discard empties the peer's socket.
func (j journey) discard() {
	for more := true; more; {
		more = j.arrived() != ""
	}
}

// gateway sends a packet, and names the gateway that got it.
func (j journey) gateway() (name string) {
	j.rtp[caller].send(j.next())
	j.eventually("a packet to reach the peer", func() bool { name = j.arrived(); return name != "" })
	return name
}

// awaitGateway sends until the kernel forwards by a gateway.
func (j journey) awaitGateway(want string) {
	j.Helper()
	j.eventually("the kernel to forward by "+want, func() bool {
		j.discard()
		return j.inKernel(func() { j.rtp[caller].send(j.next()) }) == 1 && j.arrived() == want
	})
}

// wantDetour checks that so many flows, and no others, go through the sockets for a cause that is logged once.
func (b *bed) wantDetour(log *testenv.Log, words string, flows int) {
	b.Helper()
	paths := b.forwarder.Paths()
	equal(b, "flows through the sockets", paths.Userspace, flows)
	for d := range paths.Detours {
		if !strings.Contains(d.Cause, words) || d.ByDesign {
			b.Errorf("the cause is %+v, want one that says %q", d, words)
		}
	}
	equal(b, "log lines that say "+words, log.Count(words), 1)
}

const routedCalls = 16

type routingCase struct {
	name string
	do   []string
	nft  string
	// gateways are those that the sockets use, as the rules demand.
	gateways string
	// detour is why the kernel must not forward, if it must not.
	detour string
}

var routingCases = []routingCase{
	{name: "source port", do: []string{"rule add sport 20000-20009 table 1"}, gateways: "eth0 twin"},
	{name: "destination port", do: []string{"rule add dport 30003 table 1", "rule add dport 30004 table 2"}, gateways: "eth0 eth2 twin"},
	{name: "protocol", do: []string{"rule add ipproto udp table 2"}, gateways: "eth2"},
	{name: "another protocol", do: []string{"rule add ipproto tcp table 1"}, gateways: "eth0"},
	// For IPv4, this selector has only three of the bits of EF.
	{name: "TOS", do: []string{"rule add tos CLASS table 2"}, gateways: "eth2"},
	{name: "user", do: []string{"rule add uidrange 0-0 table 1", "rule add uidrange 1-9 table 2"}, gateways: "twin"},
	{name: "outgoing interface, to which no socket is bound", do: []string{"rule add oif eth1 table 1"}, gateways: "eth0"},
	{name: "incoming interface", do: []string{"rule add iif lo table 1", "rule add iif eth0 table 2"}, gateways: "twin"},
	{name: "multipath", do: []string{"route add PEER table 3 nexthop via ETH0 nexthop via TWIN", "rule add table 3"}, gateways: "eth0 twin"},
	{name: "next hop group", gateways: "eth0 twin", do: []string{
		"nexthop add id 1 via ETH0 dev eth1", "nexthop add id 2 via TWIN dev eth1", "route add PEER table 4 nhid GROUP", "rule add table 4"}},
	{name: "gateway of IPv6", do: []string{"route add PEER table 5 via inet6 fd00:18:1::20", "rule add table 5"}, gateways: "twin"},
	{name: "mark", do: []string{"rule add fwmark 7 table 1"}, nft: "udp sport 20000-20009 meta mark set 7", gateways: "eth0 twin", detour: "firewall mark"},
	{name: "lack of a mark", do: []string{"rule add fwmark 0/0xf0 table 1"}, nft: "meta l4proto udp meta mark set 0x10", gateways: "eth0", detour: "firewall mark"},
	{name: "mark that changes nothing", do: []string{"rule add fwmark 7 table 9"}, nft: "meta mark set 7", gateways: "eth0"},
}

func TestKernelRoutesAsSocketsDo(t *testing.T) {
	t.Parallel()
	for family, class := range map[string]string{"IPv4": "0x18", "IPv6": "0xb8"} {
		t.Run(family, func(t *testing.T) {
			t.Parallel()
			x := newCrossroads(t, family == "IPv6")
			// With a fixed seed, where the kernel has one, the calls are sure to spread over both paths.
			sysctl(t, x.relay, "ipv4/fib_multipath_hash_policy=1", "ipv6/fib_multipath_hash_policy=1")
			x.relay.Do(func() { _ = os.WriteFile("/proc/sys/net/ipv4/fib_multipath_hash_seed", []byte("1"), 0) })
			for _, c := range routingCases {
				t.Run(c.name, func(t *testing.T) {
					x.TB = t
					x.arrange(c, class)
					x.compare(t, c)
				})
			}
		})
	}
}

// arrange replaces the rules of the case before.
func (x crossroads) arrange(c routingCase, class string) {
	x.ip("rule flush")
	x.ip("rule add priority 32766 table main")
	for _, command := range c.do {
		if strings.Contains(command, "GROUP") {
			x.relay.IP("nexthop add id 3 group 1/2") // has no family
		}
		x.ip(strings.NewReplacer("CLASS", class, "GROUP", "3").Replace(command))
	}
	execute(x, x.relay, fmt.Sprintf("flush ruleset\ntable inet t {\nchain out {\ntype route hook output priority 0\n%s\n}\n}", c.nft), "nft", "-f", "-")
}

func (x crossroads) compare(t *testing.T, c routingCase) {
	var want [routedCalls]string
	t.Run("userspace", func(t *testing.T) {
		b := setup{network: x.network}.start(t)
		for n := range want {
			want[n] = x.journey(b, uint16(n)).gateway()
		}
		equal(t, "gateways", strings.Join(slices.Compact(slices.Sorted(slices.Values(want[:]))), " "), c.gateways)
	})
	t.Run("kernel", func(t *testing.T) {
		log := new(testenv.Log)
		b := setup{x.network, true, Config{Logger: log.Logger()}}.start(t)
		for n := range want {
			j := x.journey(b, uint16(n))
			j.gateway()
			carried := j.inKernel(func() { equal(t, fmt.Sprint("gateway of call ", n), j.gateway(), want[n]) })
			equal(t, "forwarded by the kernel", carried == 1, c.detour == "")
		}
		if c.detour != "" {
			b.wantDetour(log, c.detour, routedCalls)
		} else {
			equal(t, "flows in the kernel", b.forwarder.Paths().Kernel, routedCalls)
		}
	})
}

func TestKernelFollowsRulesAndGateways(t *testing.T) {
	t.Parallel()
	x := newCrossroads(t, false)
	sysctl(t, x.relay, "ipv6/conf/all/disable_ipv6=1") // or its late notices would stand in for those under test
	log := new(testenv.Log)
	b := setup{x.network, true, Config{Logger: log.Logger()}}.start(t)
	j := x.journey(b, 0)
	j.awaitGateway("eth0")
	x.ip("rule add sport 20000 table 1")
	j.awaitGateway("twin")

	// The gateway's link-layer address changes, as when another router takes its place.
	x.far[callee].IP("link set twin address 02:00:00:00:00:07")
	x.ip("neighbour replace TWIN dev eth1 lladdr 02:00:00:00:00:07 nud stale")
	j.awaitGateway("twin")

	// Of two gateways, the one in use stops answering, and no route changes.
	sysctl(t, x.relay, "ipv4/fib_multipath_use_neigh=1", "ipv4/neigh/eth1/retrans_time_ms=20")
	x.ip("route replace PEER table 1 nexthop via TWIN weight 256 nexthop via ETH0")
	x.far[callee].IP("address delete 198.18.1.20/24 dev twin")
	x.ip("neighbour flush dev eth1")
	j.awaitGateway("eth0")

	x.ip("rule add fwmark 1 table 2")
	b.eventually("the flow to leave the kernel", func() bool { return b.forwarder.Paths().Kernel == 0 })
	b.wantDetour(log, "firewall mark", 1)
	x.ip("rule delete fwmark 1 table 2")
	j.awaitGateway("eth0")
}

// With no keys agreed, the sockets send nothing. The kernel must not send it in the clear.
func TestKernelLeavesIPsecToTheSockets(t *testing.T) {
	t.Parallel()
	for _, ipv6 := range []bool{false, true} {
		x := newCrossroads(t, ipv6)
		log := new(testenv.Log)
		b := setup{x.network, true, Config{Logger: log.Logger()}}.start(t)
		covered, other := x.journey(b, 0), x.journey(b, 1)
		covered.awaitGateway("eth0")
		const policy = "xfrm policy add src SELF dst PEER "
		x.ip(policy+"proto udp dport 30000 dir out tmpl proto esp mode transport",
			policy+"proto tcp dir out tmpl proto esp mode transport", policy+"dir out priority 9")
		b.eventually("the flow to leave the kernel", func() bool { return b.forwarder.Paths().Userspace == 1 })
		other.awaitGateway("eth0")
		b.wantDetour(log, "IPsec", 1)
		covered.discard()
		equal(t, "packets by the kernel", covered.inKernel(func() { covered.rtp[caller].send(covered.next()) }), 0)
		equal(t, "gateway", covered.arrived(), "")
		x.ip("xfrm policy flush")
		covered.awaitGateway("eth0")
	}
}
