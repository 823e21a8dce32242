//go:build linux

package test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

// An sbc is a running xrsbc serve. As its test ends it must stop with status 0,
// which it does not if the race detector saw anything.
type sbc struct {
	*process
	host    host
	sip     netip.AddrPort
	dataDir string
}

func xrsbc(h host, args ...string) *exec.Cmd {
	cmd := h.command(executable(), args...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

// run runs an xrsbc command to its end.
func run(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errOut bytes.Buffer
	cmd := xrsbc(loopback, args...)
	cmd.Stdout, cmd.Stderr = &out, &errOut
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return out.String(), errOut.String(), cmd.ProcessState.ExitCode()
}

// output runs an xrsbc command that must succeed.
func output(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, status := run(t, args...)
	if status != 0 {
		t.Fatalf("xrsbc %q exited %d: %s", args, status, stderr)
	}
	return stdout
}

func serve(t *testing.T, h host, args ...string) *sbc {
	t.Helper()
	s := &sbc{host: h, dataDir: t.TempDir()}
	s.process = start(t, "xrsbc", xrsbc(h, append([]string{"serve", "--data-dir", s.dataDir}, args...)...))
	t.Cleanup(s.stop)
	s.expect(`msg=ready`)
	s.sip = netip.MustParseAddrPort(s.expect(`service=sip address=\w+://(\S+)`)[1])
	return s
}

// A route is the configuration of an SBC that sends every call to one callee.
type route struct {
	transport string
	callee    netip.AddrPort
	// more is further top-level YAML.
	more string
}

// deepBuffer keeps a stall of a loaded machine from counting as discards.
const deepBuffer = "measure: {jitter_buffer: {adaptive: false, nominal: 2s, maximum: 4s}}\n"

// serveRoute starts an SBC with everything on the host's loopback.
func serveRoute(t *testing.T, h host, r route) *sbc {
	t.Helper()
	return serveConfig(t, h, fmt.Sprintf(`
sip: {listen: ["%[1]s://127.0.0.1:0"]}
media: {address: 127.0.0.1, forwarder: userspace}
trunks:
  access: {sources: [127.0.0.1]}
  core: {targets: ["%[1]s://%[2]s"]}
routes: [{from: access, to: core}]
%[3]s`, r.transport, r.callee, r.more))
}

func serveConfig(t *testing.T, h host, config string) *sbc {
	t.Helper()
	return serve(t, h, "--config", writeFile(t, t.TempDir(), "xrsbc.yaml", "http: {listen: 127.0.0.1:0}\n"+config))
}

// metric returns the sum of the series whose text starts with prefix. There must be one.
func (s *sbc) metric(prefix string) float64 {
	s.t.Helper()
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: s.host.dial, DisableKeepAlives: true}}
	response, err := client.Get(s.expect(`service=http address=(\S+)`)[1] + "/metrics")
	must(s.t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	must(s.t, err)
	sum, found := 0.0, false
	for line := range strings.Lines(string(page)) {
		if strings.HasPrefix(line, prefix+" ") || strings.HasPrefix(line, prefix+"{") {
			fields := strings.Fields(line)
			value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
			must(s.t, err)
			sum, found = sum+value, true
		}
	}
	if !found {
		s.t.Fatalf("/metrics has no %s:\n%s", prefix, page)
	}
	return sum
}

// records waits until the SBC has stored exactly n records, and returns them.
func (s *sbc) records(n int) []*record.Call {
	s.t.Helper()
	return awaitRecords(s.t, n, "--data-dir", s.dataDir)
}

func awaitRecords(t *testing.T, n int, source ...string) (calls []*record.Call) {
	t.Helper()
	eventually(t, func() error {
		calls = nil
		for line := range strings.Lines(output(t, append([]string{"calls", "--json", "--limit", strconv.Itoa(n + 1)}, source...)...)) {
			calls = append(calls, decodeRecord(t, line))
		}
		if len(calls) < n {
			return fmt.Errorf("%d records of %d", len(calls), n)
		}
		return nil
	})
	if len(calls) > n {
		t.Fatalf("more than %d records", n)
	}
	return calls
}

func decodeRecord(t *testing.T, text string) *record.Call {
	t.Helper()
	call := new(record.Call)
	must(t, json.Unmarshal([]byte(text), call))
	return call
}

func asJSON(v any) string {
	text, _ := json.Marshal(v) // records always marshal
	return string(text)
}

// streamFrom returns the one stream that a party sent.
func streamFrom(t *testing.T, call *record.Call, from record.Role) record.Stream {
	t.Helper()
	var streams []record.Stream
	for _, stream := range call.Streams {
		if stream.From == from {
			streams = append(streams, stream)
		}
	}
	if len(streams) != 1 {
		t.Fatalf("%d streams from the %s, want 1: %s", len(streams), from, asJSON(call))
	}
	return streams[0]
}

// checkHungUp checks that a call was answered, and ended by one party's BYE.
func checkHungUp(t *testing.T, call *record.Call, by record.Role) {
	t.Helper()
	want := record.End{Reason: record.Bye, By: &by, SIPStatus: new(200)}
	if asJSON(call.End) != asJSON(want) || call.AnsweredAt == nil {
		t.Fatalf("want an answered call with end %s: %s", asJSON(want), asJSON(call))
	}
}
