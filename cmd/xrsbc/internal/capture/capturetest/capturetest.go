// Package capturetest writes captures for tests, using gopacket's encoders.
package capturetest

import (
	"bytes"
	"cmp"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// TTL is that of every packet made here.
const TTL = 57

// Epoch is the time from which frames are timed.
var Epoch = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// Frame is one frame of a capture.
type Frame struct {
	After time.Duration
	Data  []byte
}

// UDP returns an IP packet that holds a UDP datagram.
func UDP(t testing.TB, src, dst string, payload []byte) []byte {
	t.Helper()
	from, to := netip.MustParseAddrPort(src), netip.MustParseAddrPort(dst)
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	return Serialize(t, ipHeader(from, to, layers.IPProtocolUDP), udp, gopacket.Payload(payload))
}

// TCP returns an IP packet that holds a segment with the given header fields.
func TCP(t testing.TB, src, dst string, tcp layers.TCP, payload []byte) []byte {
	t.Helper()
	from, to := netip.MustParseAddrPort(src), netip.MustParseAddrPort(dst)
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(from.Port()), layers.TCPPort(to.Port())
	return Serialize(t, ipHeader(from, to, layers.IPProtocolTCP), &tcp, gopacket.Payload(payload))
}

func ipHeader(from, to netip.AddrPort, protocol layers.IPProtocol) gopacket.SerializableLayer {
	src, dst := from.Addr().AsSlice(), to.Addr().AsSlice()
	if from.Addr().Is4() {
		return &layers.IPv4{Version: 4, TTL: TTL, Protocol: protocol, SrcIP: src, DstIP: dst}
	}
	return &layers.IPv6{Version: 6, HopLimit: TTL, NextHeader: protocol, SrcIP: src, DstIP: dst}
}

// Serialize encodes layers, outermost first.
func Serialize(t testing.TB, stack ...gopacket.SerializableLayer) []byte {
	t.Helper()
	buffer := gopacket.NewSerializeBuffer()
	check(t, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, stack...))
	return buffer.Bytes()
}

// Pcap returns a pcap file that holds the frames in order of time.
func Pcap(t testing.TB, link layers.LinkType, frames ...Frame) []byte {
	t.Helper()
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	check(t, w.WriteFileHeader(65535, link))
	for _, f := range slices.SortedStableFunc(slices.Values(frames), func(a, b Frame) int { return cmp.Compare(a.After, b.After) }) {
		check(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: Epoch.Add(f.After), CaptureLength: len(f.Data), Length: len(f.Data)}, f.Data))
	}
	return file.Bytes()
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
