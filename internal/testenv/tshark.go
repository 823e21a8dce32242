package testenv

import (
	"bytes"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// rtcpPort is the port written into a capture. Nothing is sent to it.
const rtcpPort = 5005

// DecodeRTCP has tshark decode each UDP payload as RTCP, and returns the named
// fields of each, such as "rtcp.xr.bt". A field that occurs several times has
// its values joined by commas; one that does not occur is "".
//
// Starting tshark is slow, so pass all of a test's payloads at once.
func DecodeRTCP(tb testing.TB, payloads [][]byte, fields ...string) []map[string]string {
	tb.Helper()
	args := []string{"-n", "-r", "-", "-d", "udp.port==" + strconv.Itoa(rtcpPort) + ",rtcp", "-T", "fields"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(tb.Context(), Program(tb, "tshark"), args...)
	cmd.Stdin, cmd.Stderr = capture(tb, payloads), &stderr
	out, err := cmd.Output()
	if err != nil {
		tb.Fatalf("tshark: %v\n%s", err, &stderr)
	}

	var packets []map[string]string
	for line := range strings.Lines(string(out)) {
		values := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		if len(values) != len(fields) {
			tb.Fatalf("tshark gave %q for fields %q", line, fields)
		}
		packet := make(map[string]string, len(fields))
		for i, field := range fields {
			packet[field] = values[i]
		}
		packets = append(packets, packet)
	}
	if len(packets) != len(payloads) {
		tb.Fatalf("tshark decoded %d packets, want %d", len(packets), len(payloads))
	}
	return packets
}

// capture returns a pcap file with one UDP datagram for each payload.
func capture(tb testing.TB, payloads [][]byte) *bytes.Buffer {
	tb.Helper()
	const snapLength = 1 << 16
	file := new(bytes.Buffer)
	w := pcapgo.NewWriter(file)
	if err := w.WriteFileHeader(snapLength, layers.LinkTypeRaw); err != nil {
		tb.Fatal(err)
	}
	loopback := net.IPv4(127, 0, 0, 1)
	for i, payload := range payloads {
		packet := gopacket.NewSerializeBuffer()
		err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true},
			&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: loopback, DstIP: loopback},
			&layers.UDP{SrcPort: rtcpPort, DstPort: rtcpPort},
			gopacket.Payload(payload))
		if err != nil {
			tb.Fatal(err)
		}
		size := len(packet.Bytes())
		info := gopacket.CaptureInfo{Timestamp: time.Unix(int64(i), 0), CaptureLength: size, Length: size}
		if err := w.WritePacket(info, packet.Bytes()); err != nil {
			tb.Fatal(err)
		}
	}
	return file
}
