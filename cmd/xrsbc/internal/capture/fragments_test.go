package capture

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
)

var long = []byte("a payload that is long enough to need several fragments")

// split returns a datagram holding long, in fragments of the given size.
func split(t testing.TB, v6 bool, id uint16, size int) (packets [][]byte) {
	t.Helper()
	four := gopacket.NewPacket(capturetest.UDP(t, src4, dst4, long), layers.LayerTypeIPv4, gopacket.Default).NetworkLayer().(*layers.IPv4)
	six := gopacket.NewPacket(capturetest.UDP(t, src6, dst6, long), layers.LayerTypeIPv6, gopacket.Default).NetworkLayer().(*layers.IPv6)
	six.NextHeader = layers.IPProtocolIPv6Destination
	options := gopacket.Payload{byte(layers.IPProtocolIPv6Fragment), 0, 1, 4, 0, 0, 0, 0}
	for offset := 0; offset < len(four.Payload); offset += size {
		data := gopacket.Payload(four.Payload[offset:min(offset+size, len(four.Payload))])
		more := offset+size < len(four.Payload)
		four.Id, four.FragOffset, four.Flags = id, uint16(offset/8), 0
		if more {
			four.Flags = layers.IPv4MoreFragments
		}
		stack := []gopacket.SerializableLayer{four, data}
		if v6 {
			header := &layers.IPv6Fragment{NextHeader: layers.IPProtocolUDP, FragmentOffset: four.FragOffset, MoreFragments: more, Identification: uint32(id)}
			stack = []gopacket.SerializableLayer{six, options, header, data}
		}
		packets = append(packets, capturetest.Serialize(t, stack...))
	}
	return packets
}

func TestFragmentsInAnyOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for v6, want := range map[bool]Packet{false: udpPacket(src4, dst4, long), true: udpPacket(src6, dst6, long)} {
		for range 20 {
			packets := slices.Concat(split(t, v6, 1, 8), split(t, v6, 2, 24))
			random.Shuffle(len(packets), func(i, j int) { packets[i], packets[j] = packets[j], packets[i] })
			expectPackets(t, "shuffled, the first twice", rawFile(t, append(packets[:1:1], packets...)...), want, want)
		}
	}
}

func TestFragmentsCutBySnapshotLength(t *testing.T) {
	packets := split(t, false, 1, 32)
	want := udpPacket(src4, dst4, long[:12])
	want.Missing = len(long) - 12
	expectPackets(t, "cut", rawFile(t, packets[0][:40], packets[1][:40]), want)
}

func TestFragmentsThatMakeNothing(t *testing.T) {
	parts := split(t, false, 1, 32)
	late := capturetest.Pcap(t, layers.LinkTypeRaw, capturetest.Frame{Data: parts[0]}, capturetest.Frame{After: fragmentLife, Data: parts[1]})
	for name, file := range map[string][]byte{
		"one missing": rawFile(t, parts[1]),
		"overlapping": rawFile(t, parts[0], split(t, false, 1, 8)[1], parts[1]),
		"too late":    late,
	} {
		if got := expectPackets(t, name, file); got.Unassembled == 0 {
			t.Errorf("%s: not counted", name)
		}
	}
}

func TestOldestFragmentsMakeRoom(t *testing.T) {
	var all []capturetest.Frame
	add := func(data []byte) {
		all = append(all, capturetest.Frame{After: time.Duration(len(all)) * time.Millisecond, Data: data})
	}
	for id := range uint16(maxPartial + 1) {
		add(split(t, false, id, 32)[0])
	}
	add(split(t, false, 1, 32)[1])
	add(split(t, false, 0, 32)[1])
	if got, _, _ := readAll(capturetest.Pcap(t, layers.LinkTypeRaw, all...)); len(got) != 1 {
		t.Errorf("got %d datagrams, want only the second", len(got))
	}
}
