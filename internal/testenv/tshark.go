package testenv

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// privateLink is a link type that pcap leaves for private use.
	privateLink = 147
	// linkIsRTCP tells tshark that its frames are RTCP, with no header or trailer.
	linkIsRTCP = `uat:user_dlts:"User 0 (DLT=147)","rtcp","0","","0",""`
)

// DecodeRTCP has tshark decode each UDP payload as RTCP, and returns the named
// fields of each, such as "rtcp.xr.bt". A field that occurs several times has
// its values joined by commas; one that does not occur is "".
//
// Starting tshark is slow, so pass all of a test's payloads at once.
func DecodeRTCP(tb testing.TB, payloads [][]byte, fields ...string) []map[string]string {
	tb.Helper()
	args := []string{"-n", "-r", "-", "-o", linkIsRTCP, "-T", "fields"}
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

// capture returns a pcap file in which each frame is one payload.
func capture(tb testing.TB, payloads [][]byte) *bytes.Buffer {
	tb.Helper()
	const snapLength = 1 << 16
	file := new(bytes.Buffer)
	w := pcapgo.NewWriter(file)
	check(tb, w.WriteFileHeader(snapLength, privateLink))
	for _, payload := range payloads {
		check(tb, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(payload), Length: len(payload)}, payload))
	}
	return file
}
