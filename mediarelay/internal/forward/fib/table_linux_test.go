package fib

import (
	"net"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestLookup(t *testing.T) {
	near, far := testenv.NewNamespace(t), testenv.NewNamespace(t)
	testenv.Join(
		testenv.End{In: near, Device: "eth0", Prefixes: []string{"198.18.0.1/24", "198.18.0.2/24", "fd00:18::1/64"}},
		testenv.End{In: far, Device: "eth0"})
	near.IP("link set eth0 mtu 1400",
		"route add 198.18.1.0/24 dev eth0 mtu 600",
		"route add 198.18.2.0/24 encap ip id 1 dst 198.18.0.9 dev eth0",
		"route add 198.18.3.0/24 dev eth0 table 7", "rule add from 198.18.0.2 table 7")
	var eth0 *net.Interface
	var err error
	if near.Do(func() { eth0, err = net.InterfaceByName("eth0") }); err != nil {
		t.Fatal(err)
	}
	table := open(t, near, func(int) error { return nil })
	want := func(what, from, to string, want Hop) {
		t.Helper()
		if got := lookup(table, from, to); got != want {
			t.Errorf("%s: got %+v, want %+v", what, got, want)
		}
	}
	addr := netip.MustParseAddr
	noRoute := Hop{Obstacle: "there is no route to the peer"}
	want("on the link", "198.18.0.1", "198.18.0.9", Hop{eth0.Index, addr("198.18.0.9"), 1400, ""})
	want("IPv6", "fd00:18::1", "fd00:18::9", Hop{eth0.Index, addr("fd00:18::9"), 1400, ""})
	want("a route's own MTU", "198.18.0.1", "198.18.1.9", Hop{eth0.Index, addr("198.18.1.9"), 600, ""})
	want("local", "198.18.0.1", "198.18.0.2", Hop{Obstacle: Local})
	want("a lightweight tunnel", "198.18.0.1", "198.18.2.9", Hop{Obstacle: "the route to the peer encapsulates packets"})
	want("by a rule for the source", "198.18.0.2", "198.18.3.9", Hop{eth0.Index, addr("198.18.3.9"), 1400, ""})
	want("no route from another source", "198.18.0.1", "198.18.3.9", noRoute)
	for address, want := range map[string]int{"198.18.0.2": eth0.Index, "fd00:18::1": eth0.Index, "198.18.0.9": 0, "fd00:18::9": 0} {
		if got := table.Holder(addr(address)); got != want {
			t.Errorf("%s is on interface %d, want %d", address, got, want)
		}
	}

	near.IP("rule add from 198.18.0.1 table 7")
	for lookup(table, "198.18.0.1", "198.18.3.9") == noRoute {
		if !table.AwaitChange() {
			t.Fatal("a new rule was no change")
		}
	}
	want("by the new rule", "198.18.0.1", "198.18.3.9", Hop{eth0.Index, addr("198.18.3.9"), 1400, ""})

	if err := table.Close(); err != nil {
		t.Error(err)
	}
	if table.AwaitChange() || lookup(table, "198.18.0.1", "198.18.0.9").Obstacle == "" {
		t.Error("the table went on after it was closed")
	}
}

// "ip vrf exec" binds each socket to a device, and a rule sends that device's packets to a table.
func TestLookupForABoundSocket(t *testing.T) {
	near, far := testenv.NewNamespace(t), testenv.NewNamespace(t)
	testenv.Join(testenv.End{In: near, Device: "eth0", Prefixes: []string{"198.18.0.1/24"}}, testenv.End{In: far, Device: "eth0"})
	near.IP("route add default via 198.18.0.2", "route add default via 198.18.0.7 table 7", "rule add oif eth0 table 7")
	table := open(t, near, func(socket int) error { return unix.BindToDevice(socket, "eth0") })
	defer table.Close()
	if got := lookup(table, "198.18.0.1", "198.18.9.9"); got.Neighbour.String() != "198.18.0.7" {
		t.Errorf("got %+v, want the gateway of table 7", got)
	}
}

func open(t *testing.T, ns *testenv.Namespace, prepare func(socket int) error) (table *Table) {
	ns.Do(func() {
		socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			t.Fatal(err)
		}
		defer unix.Close(socket)
		if err := prepare(socket); err != nil {
			t.Fatal(err)
		}
		if table, err = Open(socket, 0); err != nil {
			t.Fatal(err)
		}
	})
	return table
}

func lookup(table *Table, from, to string) Hop {
	return table.Lookup(netip.AddrPortFrom(netip.MustParseAddr(from), 20000), netip.AddrPortFrom(netip.MustParseAddr(to), 30000))
}
