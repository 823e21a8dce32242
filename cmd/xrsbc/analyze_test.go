package main

import (
	"bytes"
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture/capturetest"
	"github.com/xrsbc/xrsbc/store/record"
)

// rtpCapture returns a capture of ten PCMU packets.
func rtpCapture(t *testing.T) []byte {
	t.Helper()
	var frames []capturetest.Frame
	for i := range 10 {
		packet := append([]byte{0x80, 0, 0, byte(i), 0, 0, byte(160 * i >> 8), byte(160 * i), 0, 0, 0, 1}, make([]byte, 160)...)
		frames = append(frames, capturetest.Frame{
			After: time.Duration(i) * 20 * time.Millisecond,
			Data:  capturetest.UDP(t, "198.51.100.1:4000", "198.51.100.2:6000", packet),
		})
	}
	return capturetest.Pcap(t, layers.LinkTypeRaw, frames...)
}

func TestAnalyzeFile(t *testing.T) {
	whole := rtpCapture(t)
	other := capturetest.Frame{Data: capturetest.UDP(t, "198.51.100.1:53", "198.51.100.2:53", []byte("query"))}
	ping := capturetest.Frame{Data: bytes.Clone(other.Data)}
	ping.Data[9] = byte(layers.IPProtocolICMPv4)
	for name, tt := range map[string]struct {
		content        []byte
		status         int
		stdout, stderr string
	}{
		"whole":   {whole, exitDone, "PCMU", ""},
		"cut off": {whole[:len(whole)-5], exitDone, "Calls: 1. Frames read: 9.", "in.pcap: the capture is cut off"},
		"other frames": {
			slices.Concat(whole, capturetest.Pcap(t, layers.LinkTypeRaw, other, other, ping)[24:]),
			exitDone, "Frames read: 13.", "no SIP, RTP or RTCP of a call: 3 (other UDP 2, ICMPv4 1)",
		},
		"no calls":   {whole[:24], exitDone, "", "no SIP call or RTP stream was found"},
		"no capture": {[]byte("hello, world"), exitFailed, "", "in.pcap: not a pcap or pcapng capture"},
	} {
		path := filepath.Join(t.TempDir(), "in.pcap")
		if err := os.WriteFile(path, tt.content, 0o600); err != nil {
			t.Fatal(err)
		}
		var stdout, stderr strings.Builder
		status := run(t.Context(), []string{"analyze", path}, &stdout, &stderr)
		holds := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
		if status != tt.status || !holds(stdout.String(), tt.stdout) || !holds(stderr.String(), tt.stderr) {
			t.Errorf("%s: status %d\nstdout: %s\nstderr: %s", name, status, &stdout, &stderr)
		}
	}
}

func TestAnalyzeNeedsOneFile(t *testing.T) {
	if status := run(t.Context(), []string{"analyze"}, io.Discard, io.Discard); status != exitUsage {
		t.Errorf("without a file: status %d", status)
	}
	var stderr strings.Builder
	if status := run(t.Context(), []string{"analyze", t.TempDir()}, io.Discard, &stderr); status != exitFailed || !strings.Contains(stderr.String(), "is a directory") {
		t.Errorf("with a folder: status %d, %s", status, &stderr)
	}
}

func TestAnalyzeStandardInputAsJSON(t *testing.T) {
	var stdout bytes.Buffer
	cmd := newAnalyzeCommand()
	cmd.SetArgs([]string{"-", "--json"})
	cmd.SetIn(bytes.NewReader(rtpCapture(t)))
	cmd.SetOut(&stdout)
	if err := cmd.ExecuteContext(t.Context()); err != nil {
		t.Fatal(err)
	}
	var call record.Call
	if err := json.Unmarshal(stdout.Bytes(), &call); err != nil || bytes.Count(stdout.Bytes(), []byte("\n")) != 1 {
		t.Fatalf("%v in %s", err, &stdout)
	}
	if call.End.Reason != record.CaptureEnd || len(call.Streams) != 1 || call.Streams[0].Measured.PacketsReceived != 10 {
		t.Errorf("got %s", &stdout)
	}
}

func TestProgressErasesItself(t *testing.T) {
	var terminal strings.Builder
	bar := &progress{input: bytes.NewReader(make([]byte, 4e6)), terminal: &terminal, size: 4e6}
	if _, err := bar.Read(make([]byte, 1e6)); err != nil {
		t.Fatal(err)
	}
	bar.erase()
	bar.erase()
	if want := "Read 1 MB of 4 (25 %)\r\x1b[K"; terminal.String() != want {
		t.Errorf("got %q, want %q", &terminal, want)
	}
}
