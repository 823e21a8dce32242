package capture

import (
	"bytes"
	"maps"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

// wrapper puts headers in front of packets.
type wrapper struct{ testing.TB }

func (w wrapper) layer(header gopacket.SerializableLayer, content []byte) []byte {
	return capturetest.Serialize(w, header, gopacket.Payload(content))
}

func (wrapper) raw(header string, content []byte) []byte { return append([]byte(header), content...) }

func (w wrapper) frame(etherType layers.EthernetType, content []byte) []byte {
	return w.raw(string(be.AppendUint16([]byte(macs), uint16(etherType))), content)
}

// byVersion returns what stands for an IP packet's version.
func byVersion[T any](ip []byte, v4, v6 T) T {
	if ip[0]>>4 == 4 {
		return v4
	}
	return v6
}

func (w wrapper) ethernet(ip []byte) []byte {
	return w.frame(byVersion(ip, layers.EthernetTypeIPv4, layers.EthernetTypeIPv6), ip)
}

func outerIPv4(protocol layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, TTL: 9, Protocol: protocol, SrcIP: net.IP{10, 9, 0, 1}, DstIP: net.IP{10, 9, 0, 2}}
}

func (w wrapper) ipv4(protocol layers.IPProtocol, content []byte) []byte {
	return w.layer(outerIPv4(protocol), content)
}

func (w wrapper) gre(header layers.GRE, content []byte) []byte {
	return w.ethernet(w.ipv4(layers.IPProtocolGRE, w.layer(&header, content)))
}

func (w wrapper) udp(port int, content []byte) []byte {
	return w.ethernet(capturetest.UDP(w, "10.9.0.1:50000", "10.9.0.2:"+strconv.Itoa(port), content))
}

// tunnelled returns an IP packet in each kind of tunnel, as Ethernet frames. Before
// any comma, a key is what tshark must find there, in its own names.
func tunnelled(t testing.TB, ip []byte) map[string][]byte {
	w := wrapper{t}
	frame, etherType := w.ethernet(ip), byVersion(ip, layers.EthernetTypeIPv4, layers.EthernetTypeIPv6)
	inIP := byVersion(ip, layers.IPProtocolIPv4, layers.IPProtocolIPv6)
	ipv6 := &layers.IPv6{Version: 6, NextHeader: inIP, SrcIP: net.ParseIP("fd00::1"), DstIP: net.ParseIP("fd00::2")}
	mirror, mirrorIII := layers.GRE{Protocol: 0x88BE, SeqPresent: true}, layers.GRE{Protocol: 0x22EB, SeqPresent: true}
	erspanII := func(frame []byte) []byte {
		return w.gre(mirror, w.layer(&layers.ERSPANII{Version: 1, SessionID: 5}, frame))
	}
	gtp := func(header layers.GTPv1U) []byte {
		header.Version, header.ProtocolType, header.MessageType, header.TEID = 1, 1, 255, 7
		return w.udp(2152, w.layer(&header, ip))
	}
	labelled := func(content []byte) []byte {
		return w.layer(&layers.MPLS{Label: 100, TTL: 9}, w.layer(&layers.MPLS{Label: 200, StackBottom: true, TTL: 9}, content))
	}
	ppp := w.layer(&layers.PPP{PPPType: byVersion(ip, layers.PPPTypeIPv4, layers.PPPTypeIPv6)}, ip)
	vxlan := w.udp(4789, w.layer(&layers.VXLAN{ValidIDFlag: true, VNI: 42}, frame))
	return map[string][]byte{
		"ip:ip":                         w.ethernet(w.ipv4(inIP, ip)),
		"ipv6:ip":                       w.ethernet(w.layer(ipv6, ip)),
		"gre:ip":                        w.gre(layers.GRE{Protocol: etherType}, ip),
		"gre:ip, with every option":     w.gre(layers.GRE{Protocol: etherType, ChecksumPresent: true, KeyPresent: true, SeqPresent: true}, ip),
		"gre:eth":                       w.gre(layers.GRE{Protocol: 0x6558}, frame),
		"gre:mpls":                      w.gre(layers.GRE{Protocol: 0x8847}, labelled(ip)),
		"gre:erspan:eth, I":             w.gre(layers.GRE{Protocol: 0x88BE}, frame),
		"gre:erspan:eth, II":            erspanII(frame),
		"gre:erspan:eth, III":           w.gre(mirrorIII, w.raw("\x20\x00\x00\x05time\x00\x00\x00\x06", frame)),
		"gre:erspan:eth, III subheader": w.gre(mirrorIII, w.raw("\x20\x00\x00\x05time\x00\x00\x00\x07\x0c\x00\x00\x01time", frame)),
		"vxlan:eth":                     vxlan,
		"vxlan:eth, group policy":       w.udp(4789, w.layer(&layers.VXLAN{ValidIDFlag: true, GBPExtension: true, GBPGroupPolicyID: 3}, frame)),
		"vxlan:eth, Linux":              w.udp(8472, w.layer(&layers.VXLAN{ValidIDFlag: true}, frame)),
		"vxlan:eth, mirrored":           erspanII(vxlan),
		"gtp:ip":                        gtp(layers.GTPv1U{}),
		"gtp:ip, numbered":              gtp(layers.GTPv1U{SequenceNumberFlag: true, SequenceNumber: 9}),
		"gtp:ip, 5G":                    gtp(layers.GTPv1U{GTPExtensionHeaders: []layers.GTPExtensionHeader{{Type: 0x85, Content: []byte{0x10, 1}}}}),
		"tzsp:eth":                      w.udp(37008, w.raw("\x01\x00\x00\x01\x01", frame)),
		"tzsp:eth, with fields":         w.udp(37008, w.raw("\x01\x00\x00\x01\x00\x28\x04\x01\x01\x01\x01\x01", frame)),
		"mpls:ip":                       w.frame(0x8847, labelled(ip)),
		"ip:mpls":                       w.ethernet(w.ipv4(137, labelled(ip))),
		"mpls:eth":                      w.frame(0x8847, w.layer(&layers.MPLS{Label: 300, StackBottom: true}, w.raw("\x00\x00\x00\x01", frame))),
		"pppoes:ppp":                    w.frame(0x8864, w.layer(&layers.PPPoE{Version: 1, Type: 1, SessionId: 3}, ppp)),
	}
}

func ethernetFile(t testing.TB, all ...[]byte) []byte {
	t.Helper()
	return capturetest.Pcap(t, layers.LinkTypeEthernet, frames(all...)...)
}

// expectInner reads a file that holds one packet inside a tunnel.
func expectInner(t *testing.T, name string, file []byte, want Packet) {
	t.Helper()
	got, stats, _ := readAll(file)
	if len(got) != 1 || got[0].Tap.Tunnel == 0 {
		t.Errorf("%s: got %+v, %+v", name, got, stats)
		return
	}
	want.Tap.Tunnel = got[0].Tap.Tunnel
	expectPackets(t, name, file, want)
}

func TestTunnels(t *testing.T) {
	for _, ends := range [][2]string{{src4, dst4}, {src6, dst6}} {
		for name, frame := range tunnelled(t, capturetest.UDP(t, ends[0], ends[1], hello)) {
			want := udpPacket(ends[0], ends[1], hello)
			expectInner(t, name, ethernetFile(t, frame), want)

			want.Payload, want.Missing = hello[:2], 3
			expectInner(t, name+", cut by the snapshot length", ethernetFile(t, frame[:len(frame)-3]), want)
		}
	}
}

func TestTunnelCutAnywhereIsAccountedFor(t *testing.T) {
	for name, frame := range tunnelled(t, capturetest.UDP(t, src4, dst4, nil)) {
		for n := range frame {
			got, stats, _ := readAll(ethernetFile(t, frame[:n]))
			if len(got)+int(stats.Malformed) != 1 || len(got) == 1 && got[0].Src.String() == src4 {
				t.Errorf("%s, %d of %d bytes: got %+v, %+v", name, n, len(frame), got, stats)
			}
		}
	}
}

func TestTsharkReadsTheTestsTunnelsAlike(t *testing.T) {
	byName := tunnelled(t, capturetest.UDP(t, src4, dst4, hello))
	names := slices.Sorted(maps.Keys(byName))
	var all [][]byte
	for _, name := range names {
		all = append(all, byName[name])
	}
	tshark := exec.CommandContext(t.Context(), testenv.Program(t, "tshark"), "-r", "-",
		"-d", "udp.port==8472,vxlan", "-d", "mpls.label==300,pwethcw", "-d", "udp.port==5000,data",
		"-T", "fields", "-E", "occurrence=l", "-e", "frame.protocols", "-e", "ip.src", "-e", "udp.srcport", "-e", "data.data")
	tshark.Stdin = bytes.NewReader(ethernetFile(t, all...))
	output, err := tshark.Output()
	lines := strings.Split(strings.TrimSpace(string(output)), "\n")
	if err != nil || len(lines) != len(names) {
		t.Fatalf("%v: %s", err, output)
	}
	for i, line := range lines {
		protocols, _, _ := strings.Cut(names[i], ",")
		if !strings.Contains(line, ":"+protocols) || !strings.HasSuffix(line, ":ip:udp:data\t198.51.100.1\t4000\t68656c6c6f") {
			t.Errorf("%s: tshark reads %s", names[i], line)
		}
	}
}

func TestEachTunnelIsAnotherPlace(t *testing.T) {
	w, ip := wrapper{t}, capturetest.UDP(t, src4, dst4, hello)
	keyed := func(key uint32) []byte { return w.gre(layers.GRE{Protocol: 0x0800, KeyPresent: true, Key: key}, ip) }
	got, _, _ := readAll(ethernetFile(t, keyed(1), keyed(1), keyed(2), w.ethernet(ip)))
	if len(got) != 4 || got[0].Tap != got[1].Tap || got[0].Tap == got[2].Tap || got[3].Tap != (Tap{}) {
		t.Errorf("got %+v", got)
	}
}

func TestFragmentedTunnel(t *testing.T) {
	w, payload := wrapper{t}, bytes.Repeat(hello, 290)
	const outerHeaders, firstPart = 14 + 20, 1480
	for _, name := range []string{"gre:erspan:eth, II", "vxlan:eth", "gtp:ip, 5G"} {
		frame := tunnelled(t, capturetest.UDP(t, src4, dst4, payload))[name]
		first, last := outerIPv4(layers.IPProtocol(frame[14+9])), outerIPv4(layers.IPProtocol(frame[14+9]))
		first.Flags, last.FragOffset = layers.IPv4MoreFragments, firstPart/8
		content := frame[outerHeaders:]
		expectInner(t, name, rawFile(t, w.layer(last, content[firstPart:]), w.layer(first, content[:firstPart])), udpPacket(src4, dst4, payload))
	}
}

func TestNestingIsBounded(t *testing.T) {
	w, ip := wrapper{t}, capturetest.UDP(t, src4, dst4, hello)
	for range 8 {
		ip = w.ipv4(layers.IPProtocolIPv4, ip)
	}
	if got, stats, _ := readAll(rawFile(t, ip, w.ipv4(layers.IPProtocolIPv4, ip), ip)); len(got) != 2 || stats.TooDeep != 1 {
		t.Errorf("got %d packets, %+v", len(got), stats)
	}
}

func TestRTPOnATunnelsPortIsNoTunnel(t *testing.T) {
	for _, port := range []string{"2152", "4789", "8472", "37008"} {
		for first := 0x80; first < 0xC0; first++ { // every padding, extension and count of CSRCs
			dst, rtp := "198.51.100.2:"+port, append([]byte{byte(first)}, make([]byte, 200)...)
			expectPackets(t, dst, rawFile(t, capturetest.UDP(t, src4, dst, rtp)), udpPacket(src4, dst, rtp))
		}
	}
}

func TestOtherProtocolsAreCountedByName(t *testing.T) {
	w := wrapper{t}
	arp := w.frame(0x0806, hello)
	_, stats, _ := readAll(ethernetFile(t, arp, w.gre(layers.GRE{Protocol: 0x6558}, arp), w.frame(38, hello), w.frame(0, hello), w.frame(0x88F7, hello),
		w.ethernet(w.ipv4(50, hello)), w.ethernet(w.ipv4(253, hello)), w.frame(0x8864, []byte("\x11\x00\x00\x01\x00\x02\xc0\x21"))))
	got := map[string]int64{}
	for protocol, n := range stats.Other {
		got[protocol.String()] = n
	}
	want := map[string]int64{"ARP": 2, "LLC": 2, "EtherType 0x88f7": 1, "IPSecESP": 1, "IP protocol 253": 1, "PPP": 1}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
