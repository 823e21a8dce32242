package forward

import (
	"errors"
	"net/netip"
	"slices"
	"testing"

	"golang.org/x/sys/unix"
)

func (b *bed) mustOpen() *Link {
	b.Helper()
	l, err := b.open(&tally{})
	b.must(err)
	return l
}

func TestPortsAreEvenRandomAndNotReusedAtOnce(t *testing.T) {
	b := setup{network: loopback()}.startWithPorts(t, 20001, 20082) // 40 pairs, and a stray port at each end
	var ports []uint16
	for range 200 {
		l := b.mustOpen()
		port := l.Port(caller)
		l.Close()
		if port%2 != 0 || port < 20002 || port > 20080 || slices.Contains(ports[max(0, len(ports)-20):], port) {
			t.Fatalf("got port %d after %d", port, ports)
		}
		ports = append(ports, port)
	}
	equal(t, "ports rise in order", slices.IsSorted(ports[:20]), false)
	equal(t, "ports repeat in a cycle", slices.Equal(ports[:40], ports[40:80]), false)
}

func TestTakenPortsArePassedOver(t *testing.T) {
	b := setup{network: loopback()}.startWithPorts(t, 20000, 20005)
	b.listen(nil, netip.AddrPortFrom(b.host(callee, relayHost), 20000))
	odd := b.listen(nil, netip.AddrPortFrom(b.host(callee, relayHost), 20005))
	equal(t, "port", b.mustOpen().Port(callee), 20002)

	before := b.descriptors()
	for range 5 {
		_, err := b.open(&tally{})
		equal(t, "is ErrNoPorts", errors.Is(err, ErrNoPorts), true)
	}
	equal(t, "descriptors", b.descriptors(), before)
	equal(t, "ports in use", b.metric("ports_in_use", ""), 4)

	b.must(odd.Close())
	equal(t, "port", b.mustOpen().Port(callee), 20004)
}

func TestOutOfDescriptors(t *testing.T) {
	b := setup{network: loopback()}.start(t)
	var limit unix.Rlimit
	b.must(unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	b.must(unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 0, Max: limit.Max}))
	_, err := b.open(&tally{})
	b.must(unix.Setrlimit(unix.RLIMIT_NOFILE, &limit))
	equal(t, "is ErrNoPorts", errors.Is(err, ErrNoPorts), true)
	wantError(t, err, "open files")
	b.mustOpen()
}

func TestBadConfig(t *testing.T) {
	addrs := func(s string) []netip.Addr { return []netip.Addr{netip.MustParseAddr(s)} }
	for words, c := range map[string]Config{
		"no media address":         {MinPort: 20000, MaxPort: 20099},
		"0.0.0.0 cannot be":        {Addresses: addrs("0.0.0.0"), MinPort: 20000, MaxPort: 20099},
		"198.19.9.9 is not on":     {Addresses: addrs("198.19.9.9"), MinPort: 20000, MaxPort: 20099},
		"0-0 cannot carry":         {Addresses: addrs("127.0.0.1")},
		"20001-20004 cannot carry": {Addresses: addrs("127.0.0.1"), MinPort: 20001, MaxPort: 20004},
		"30000-20000 cannot carry": {Addresses: addrs("127.0.0.1"), MinPort: 30000, MaxPort: 20000},
	} {
		_, err := NewUserspace(c)
		wantError(t, err, words)
	}

	b := setup{network: loopback()}.start(t)
	_, err := b.forwarder.Open(Spec{Local: anyPorts([2]netip.Addr{b.host(caller, relayHost), b.host(callee, mediaHost)})}, &tally{})
	wantError(t, err, "not one of the media addresses")
	equal(t, "ports in use", b.metric("ports_in_use", ""), 0)
}
