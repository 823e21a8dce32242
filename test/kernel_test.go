//go:build linux

package test

import (
	"fmt"
	"net/netip"
	"slices"
	"syscall"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestKnownLossThroughTheKernel(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	middle := isolated(t)
	callerHost, calleeHost := attach(t, middle, 1), attach(t, middle, 2)
	callee := calleeHost.agent(t)
	s := checked.serveConfig(t, middle, deepBuffer+fmt.Sprintf(`
sip: {listen: ["udp://198.18.1.1:0", "udp://198.18.2.1:0"]}
media: {address: 198.18.1.1, forwarder: kernel}
trunks:
  access: {sources: [198.18.1.2]}
  core: {targets: ["udp://%s"], media: {address: 198.18.2.1}}
routes: [{from: access, to: core}]
`, callee.Addr()))
	atCaller, atCallee := callerHost.sniff(t), calleeHost.sniff(t)

	placeKnownCall(t, s, line{callerHost.agent(t), callee, s.sip}, callerHost, calleeHost)

	toCallee := knownPackets - len(knownLost) + len(knownDuplicated)
	checkChecksums(t, atCaller, callerHost, knownPackets)
	checkChecksums(t, atCallee, calleeHost, toCallee)
	// A flow's first packets go by its socket, until the sender has been latched on to.
	kernel, all := s.metric(`xrsbc_media_packets_total{path="kernel"}`), s.metric("xrsbc_media_packets_total")
	if all != float64(knownPackets+toCallee) || kernel < all/2 {
		t.Errorf("the kernel relayed %v of %v packets, want most of %d", kernel, all, knownPackets+toCallee)
	}
}

// attach makes a host at 198.18.n.2, wired to middle at 198.18.n.1. Checksum
// offload is off, or veth would neither fill checksums in nor check them.
func attach(t *testing.T, middle host, n byte) host {
	t.Helper()
	h := host{testenv.NewNamespace(t), netip.AddrFrom4([4]byte{198, 18, n, 2})}
	ends := []testenv.End{
		{In: middle.namespace, Device: fmt.Sprint("eth", n), Prefixes: []string{h.addr.Prev().String() + "/24"}},
		{In: h.namespace, Device: "eth0", Prefixes: []string{h.addr.String() + "/24"}},
	}
	testenv.Join(ends[0], ends[1])
	for _, end := range ends {
		start(t, "ethtool", end.In.Command(testenv.Program(t, "ethtool"), "--offload", end.Device, "tx", "off", "rx", "off")).succeed()
	}
	return h
}

// checkChecksums checks that each of count RTP packets has a UDP checksum (RFC
// 768), and that it is right. The kernel has already checked the IP header's.
func checkChecksums(t *testing.T, wire *sniffer, to host, count int) {
	t.Helper()
	audio := wire.await(t, count, datagram.isAudio)
	if len(audio) != count {
		t.Errorf("%d RTP packets reached %s, want %d", len(audio), to.addr, count)
	}
	for _, d := range audio {
		covered := slices.Concat(d.source, to.addr.AsSlice(), []byte{0, syscall.IPPROTO_UDP}, d.udp[4:6], d.udp)
		sum := 0
		for word := range slices.Chunk(covered, 2) {
			sum += int(word[0])<<8 | int(word[1])
		}
		if absent := d.udp[6] == 0 && d.udp[7] == 0; absent || sum%0xffff != 0 {
			t.Fatalf("bad UDP checksum from %s: % x", d.source, d.udp[:20])
		}
	}
}
