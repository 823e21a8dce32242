package fib

import (
	"net"
	"net/netip"
	"testing"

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
	var table *Table
	var eth0 *net.Interface
	near.Do(func() {
		var err error
		if eth0, err = net.InterfaceByName("eth0"); err != nil {
			t.Fatal(err)
		}
		if table, err = Open(); err != nil {
			t.Fatal(err)
		}
	})
	want := func(what, from, to string, want Hop) {
		t.Helper()
		if got := table.Lookup(netip.MustParseAddr(from), netip.MustParseAddr(to)); got != want {
			t.Errorf("%s: got %+v, want %+v", what, got, want)
		}
	}
	want("on the link", "198.18.0.1", "198.18.0.9", Hop{eth0.Index, 1400})
	want("IPv6", "fd00:18::1", "fd00:18::9", Hop{eth0.Index, 1400})
	want("a route's own MTU", "198.18.0.1", "198.18.1.9", Hop{eth0.Index, 600})
	want("local", "198.18.0.1", "198.18.0.2", Hop{})
	want("a lightweight tunnel", "198.18.0.1", "198.18.2.9", Hop{})
	want("by a rule for the source", "198.18.0.2", "198.18.3.9", Hop{eth0.Index, 1400})
	want("no route from another source", "198.18.0.1", "198.18.3.9", Hop{})

	near.IP("rule add from 198.18.0.1 table 7")
	if !table.AwaitChange() {
		t.Error("a new rule was no change")
	}
	want("by the new rule", "198.18.0.1", "198.18.3.9", Hop{eth0.Index, 1400})

	if err := table.Close(); err != nil || table.AwaitChange() {
		t.Errorf("closing gave %v, or changes went on", err)
	}
	want("closed", "198.18.0.1", "198.18.0.9", Hop{})
}
