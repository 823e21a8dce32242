package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
)

const (
	src4, dst4 = "198.51.100.1:4000", "198.51.100.2:5000"
	src6, dst6 = "[2001:db8::1]:4000", "[2001:db8::2]:5000"
	macs       = "\x02\x00\x00\x00\x00\x01\x02\x00\x00\x00\x00\x02"
)

var hello = []byte("hello")

// readAll returns a file's packets and counts, and its error unless that is io.EOF.
func readAll(file []byte) ([]Packet, Stats, error) {
	r, err := NewReader(bytes.NewReader(file))
	if err != nil {
		return nil, Stats{}, err
	}
	var packets []Packet
	for {
		p, err := r.Next()
		if errors.Is(err, io.EOF) {
			return packets, r.Stats(), nil
		} else if err != nil {
			return packets, r.Stats(), err
		}
		packets = append(packets, *p)
		packets[len(packets)-1].Payload = bytes.Clone(p.Payload)
	}
}

func rawFile(t testing.TB, packets ...[]byte) []byte {
	t.Helper()
	return capturetest.Pcap(t, layers.LinkTypeRaw, frames(packets...)...)
}

func frames(all ...[]byte) (list []capturetest.Frame) {
	for _, data := range all {
		list = append(list, capturetest.Frame{Data: data})
	}
	return list
}

func zip(file []byte) []byte {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write(file)
	w.Close()
	return zipped.Bytes()
}

func udpPacket(src, dst string, payload []byte) Packet {
	return Packet{
		At: capturetest.Epoch, Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst),
		Payload: payload, TTL: capturetest.TTL,
	}
}

func expectPackets(t *testing.T, name string, file []byte, want ...Packet) Stats {
	t.Helper()
	got, stats, err := readAll(file)
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.AddrPort{}), cmpopts.EquateEmpty()); diff != "" || err != nil {
		t.Errorf("%s: error %v; packets (-want +got):\n%s", name, err, diff)
	}
	return stats
}

func TestFormatsAndLinks(t *testing.T) {
	links := []struct {
		name   string
		link   layers.LinkType
		header string // with TT for the EtherType
		tap    Tap
	}{
		{"Ethernet", 1, macs + "TT", Tap{}},
		{"VLAN", 1, macs + "\x81\x00\xa0\x07TT", Tap{VLAN: 7}},
		{"two VLANs", 1, macs + "\x88\xa8\x00\x01\x81\x00\x00\x09TT", Tap{VLAN: 9}},
		{"cooked", 113, "\x00\x04\x00\x01\x00\x06aaaaaa\x00\x00TT", Tap{Outgoing: true}},
		{"cooked v2", 276, "TT\x00\x00\x00\x00\x00\x03\x00\x01\x00\x06aaaaaa\x00\x00", Tap{Interface: 3}},
		{"BSD loopback", 0, "\x02\x00\x00\x00", Tap{}},
		{"OpenBSD loopback", 108, "\x00\x00\x00\x18", Tap{}},
		{"raw", 101, "", Tap{}},
	}
	for _, tt := range links {
		for etherType, ends := range map[string][2]string{"\x08\x00": {src4, dst4}, "\x86\xdd": {src6, dst6}} {
			header := []byte(strings.Replace(tt.header, "TT", etherType, 1))
			frame := capturetest.Frame{After: 1500 * time.Microsecond,
				Data: slices.Concat(header, capturetest.UDP(t, ends[0], ends[1], hello), []byte("padding"))}
			want := udpPacket(ends[0], ends[1], hello)
			want.At, want.Tap = want.At.Add(frame.After), tt.tap
			for _, file := range [][]byte{capturetest.Pcap(t, tt.link, frame), pcapng(t, tt.link, frame)} {
				expectPackets(t, tt.name, file, want)
				expectPackets(t, tt.name+" in gzip", zip(file), want)
			}
		}
	}
}

func TestPcapVariants(t *testing.T) {
	ip := capturetest.UDP(t, src4, dst4, hello)
	for _, order := range []binary.AppendByteOrder{binary.BigEndian, binary.LittleEndian} {
		for magic, tick := range map[uint32]time.Duration{0xa1b2c3d4: time.Microsecond, 0xa1b23c4d: time.Nanosecond} {
			file := order.AppendUint16(order.AppendUint16(order.AppendUint32(nil, magic), 2), 4)
			// The frame is longer than both the snapshot length and its original length.
			for _, field := range []int{0, 0, 10, 101, int(capturetest.Epoch.Unix()), 7, len(ip), len(ip) - 16} {
				file = order.AppendUint32(file, uint32(field))
			}
			want := udpPacket(src4, dst4, hello)
			want.At = want.At.Add(7 * tick)
			expectPackets(t, order.String()+" "+tick.String(), append(file, ip...), want)
		}
	}
}

func TestSectionsMayDifferInLinkType(t *testing.T) {
	ip := capturetest.UDP(t, src4, dst4, hello)
	file := slices.Concat(
		pcapng(t, layers.LinkTypeRaw, frames(ip)...),
		pcapng(t, layers.LinkTypeIEEE802_11, frames(ip)...),
		pcapng(t, layers.LinkTypeEthernet, frames(append([]byte(macs+"\x08\x00"), ip...), []byte(macs+"\x08\x06arp"), hello)...))
	want := udpPacket(src4, dst4, hello)
	stats := Stats{Frames: 5, UnknownLink: 1, LinkType: 105, Malformed: 1, Other: map[Protocol]int64{{EtherType: layers.EthernetTypeARP}: 1}}
	if got := expectPackets(t, "mixed", file, want, want); !cmp.Equal(got, stats) {
		t.Errorf("got %+v", got)
	}
}

func TestTCP(t *testing.T) {
	syn, data := udpPacket(src4, dst4, nil), udpPacket(src4, dst4, hello)
	syn.TCP, syn.Sequence, syn.Opens = true, 100, true
	data.TCP, data.Sequence, data.Closes = true, 100, true
	options := []layers.TCPOption{{OptionType: layers.TCPOptionKindMSS, OptionData: []byte{5, 0}}}
	expectPackets(t, "TCP", rawFile(t,
		capturetest.TCP(t, src4, dst4, layers.TCP{Seq: 99, SYN: true, Options: options}, nil),
		capturetest.TCP(t, src4, dst4, layers.TCP{Seq: 100, FIN: true}, hello)), syn, data)
}

func TestSnapshotLength(t *testing.T) {
	ip := capturetest.UDP(t, src4, dst4, hello)
	want := udpPacket(src4, dst4, hello[:2])
	want.Missing = 3
	if got := expectPackets(t, "cut", rawFile(t, ip[:30], ip[:27], ip[:19]), want); got.Malformed != 2 {
		t.Errorf("got %+v, want 2 malformed", got)
	}
}

func TestCutOffAnywhere(t *testing.T) {
	ip := capturetest.UDP(t, src4, dst4, hello)
	for _, write := range []func(testing.TB, layers.LinkType, ...capturetest.Frame) []byte{capturetest.Pcap, pcapng} {
		one, two := write(t, layers.LinkTypeRaw, frames(ip)...), write(t, layers.LinkTypeRaw, frames(ip, ip)...)
		for n := len(one) + 1; n < len(two); n++ {
			if got, _, err := readAll(two[:n]); len(got) == 0 || !errors.Is(err, ErrCutOff) {
				t.Errorf("%d of %d bytes: %d packets, %v", n, len(two), len(got), err)
			}
		}
		zipped := zip(two)
		if got, _, err := readAll(zipped[:len(zipped)-4]); len(got) != 2 || !errors.Is(err, ErrCutOff) {
			t.Errorf("gzip: %d packets, %v", len(got), err)
		}
	}
}

func TestBadInput(t *testing.T) {
	for name, tt := range map[string]struct {
		file []byte
		want error
		says string
	}{
		"empty":        {nil, ErrNotCapture, "empty"},
		"two bytes":    {[]byte("hi"), ErrNotCapture, ""},
		"text":         {[]byte("INVITE sip:a@b SIP/2.0\r\n"), ErrNotCapture, ""},
		"text in gzip": {zip(hello), ErrNotCapture, ""},
		"zstd":         {[]byte("\x28\xb5\x2f\xfd...."), ErrNotCapture, "unpack"},
		"half a head":  {rawFile(t)[:10], ErrCutOff, ""},
		"huge frame":   {append(rawFile(t), bytes.Repeat([]byte{0x7f}, 64)...), ErrDamaged, ""},
	} {
		if _, _, err := readAll(tt.file); !errors.Is(err, tt.want) || !strings.Contains(err.Error(), tt.says) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestNoAllocationForAPacket(t *testing.T) {
	many := slices.Repeat(frames(capturetest.UDP(t, src4, dst4, hello)), 200)
	for _, file := range [][]byte{capturetest.Pcap(t, layers.LinkTypeRaw, many...), pcapng(t, layers.LinkTypeRaw, many...)} {
		r, err := NewReader(bytes.NewReader(file))
		if err != nil {
			t.Fatal(err)
		}
		if n := testing.AllocsPerRun(100, func() { _, err = r.Next() }); n != 0 || err != nil {
			t.Errorf("%v allocations, error %v", n, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	packets := slices.Concat(split(f, false, 1, 16), split(f, true, 1, 16),
		[][]byte{capturetest.TCP(f, src6, dst6, layers.TCP{}, hello)})
	f.Add(rawFile(f, packets...))
	f.Add(zip(rawFile(f, packets[0])))
	f.Add(pcapng(f, layers.LinkTypeEthernet, frames(append([]byte(macs+"\x81\x00\x00\x01\x08\x00"), packets[0]...))...))
	for _, frame := range tunnelled(f, packets[len(packets)-1]) {
		f.Add(ethernetFile(f, frame))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		packets, _, err := readAll(file)
		if err != nil && !errors.Is(err, ErrNotCapture) && !errors.Is(err, ErrCutOff) && !errors.Is(err, ErrDamaged) {
			t.Errorf("unexplained error: %v", err)
		}
		for _, p := range packets {
			if p.Missing < 0 || !p.Src.IsValid() || !p.Dst.IsValid() {
				t.Errorf("impossible packet: %+v", p)
			}
		}
	})
}

// pcapng is [capturetest.Pcap] for the pcapng format, of frames that are in order.
func pcapng(t testing.TB, link layers.LinkType, frames ...capturetest.Frame) []byte {
	t.Helper()
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, link)
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range frames {
		info := gopacket.CaptureInfo{Timestamp: capturetest.Epoch.Add(f.After), CaptureLength: len(f.Data), Length: len(f.Data)}
		err = errors.Join(err, w.WritePacket(info, f.Data))
	}
	if err := errors.Join(err, w.Flush()); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}
